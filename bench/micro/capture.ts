import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { generateWorkload, type WorkloadOptions } from '@snf/capture';
import { CaptureReader } from '../../packages/capture/src/reader.ts';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 50_000;
/** What a file stream delivers at a time. Both readers get the same chunks. */
const CHUNK_BYTES: number = 64 * 1024;
const SMALL: WorkloadOptions = { packets: PACKETS, sizeBytes: 64, pattern: 'uniform' };
const MIXED: WorkloadOptions = { packets: PACKETS };

function chunksOf(options: WorkloadOptions): Buffer[] {
  const bytes = Buffer.concat([...generateWorkload(options)]);
  const chunks: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) chunks.push(bytes.subarray(at, at + CHUNK_BYTES));
  return chunks;
}

function readWithSnf(chunks: readonly Buffer[]): number {
  const reader = new CaptureReader();
  let packets = 0;
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      at += reader.write(chunk.subarray(at));
      const batch = reader.poll();
      packets += batch?.count ?? 0;
      batch?.recycle();
    }
  }
  return packets;
}

const pcapParser: { parse(stream: EventEmitter): EventEmitter } = createRequire(import.meta.url)('pcap-parser');

function readWithPcapParser(chunks: readonly Buffer[]): number {
  const stream = Object.assign(new EventEmitter(), { pause: (): void => {}, resume: (): void => {} });
  let packets = 0;
  pcapParser.parse(stream).on('packet', (): number => packets++);
  for (const chunk of chunks) stream.emit('data', chunk);
  return packets;
}

function reading(name: string, options: WorkloadOptions, read: (chunks: readonly Buffer[]) => number): MicroCase {
  function setup(): () => unknown {
    const chunks = chunksOf(options);
    if (read(chunks) !== PACKETS) throw new Error(`${name}: not every packet was read`);
    return (): number => read(chunks);
  }
  return { name, per: 'packet', operations: PACKETS, setup };
}

function generating(name: string, options: WorkloadOptions): MicroCase {
  function generate(): number {
    let sizeBytes = 0;
    for (const chunk of generateWorkload(options)) sizeBytes += chunk.length;
    return sizeBytes;
  }
  return { name, per: 'packet', operations: PACKETS, setup: (): (() => unknown) => generate };
}

export const cases: MicroCase[] = [
  reading('read pcap, 64-byte packets', SMALL, readWithSnf),
  reading('read pcap, 64-byte packets (pcap-parser)', SMALL, readWithPcapParser),
  reading('read pcap, mixed sizes', MIXED, readWithSnf),
  reading('read pcap, mixed sizes (pcap-parser)', MIXED, readWithPcapParser),
  generating('generate uniform, 64-byte packets', SMALL),
  generating('generate bursty, mixed sizes', MIXED),
];
