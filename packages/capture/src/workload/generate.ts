import { LinkType } from '@snf/packet';
import { PcapMagic } from '../file-format.ts';
import { CaptureError } from '../format.ts';
import { HeaderBytes } from '../pcap.ts';
import { BATCH_BYTES } from '../slab.ts';
import { END_OF_TIME_US, ownHeader } from '../write-pcap.ts';
import { BurstySchedule } from './bursty.ts';
import { Endpoints } from './endpoints.ts';
import { FrameWriter } from './frame-writer.ts';
import { resolveWorkload, type Workload, type WorkloadOptions } from './options.ts';
import { Random } from './random.ts';
import type { Schedule } from './schedule.ts';
import { UniformSchedule } from './uniform.ts';

const START_SECONDS: number = 1_700_000_000;

/** One pass over a workload. It is planned, and refused if it must be, before the first chunk is asked for. */
function startPass(workload: Workload): Iterator<Uint8Array> {
  const random = new Random(workload.seed);
  const endpoints = new Endpoints(random.bits());
  const schedule =
    workload.pattern === 'bursty'
      ? new BurstySchedule(workload, random, endpoints)
      : new UniformSchedule(workload, random);
  if (START_SECONDS * 1e6 + schedule.durationUs >= END_OF_TIME_US) {
    throw new CaptureError(`at ${workload.rateBps} bit/s the workload would last longer than a pcap file can record`);
  }
  const frames = new FrameWriter(workload.flows, workload.sizeBytes !== undefined, endpoints, random);
  return chunksOf(schedule, frames, workload.packets);
}

function* chunksOf(schedule: Schedule, frames: FrameWriter, packets: number): Generator<Uint8Array> {
  let bytes = new Uint8Array(BATCH_BYTES);
  let view = new DataView(bytes.buffer);
  bytes.set(ownHeader(PcapMagic.micro, LinkType.ethernet));
  let at: number = HeaderBytes.file;
  for (let packet = 0; packet < packets; packet++) {
    schedule.advance();
    const { sizeBytes } = schedule;
    if (at + HeaderBytes.record + sizeBytes > bytes.length) {
      yield bytes.subarray(0, at);
      bytes = new Uint8Array(BATCH_BYTES);
      view = new DataView(bytes.buffer);
      at = 0;
    }
    const timeUs = Math.round(schedule.timeUs);
    const seconds = Math.floor(timeUs / 1e6);
    view.setUint32(at, START_SECONDS + seconds, true);
    view.setUint32(at + 4, timeUs - seconds * 1e6, true);
    view.setUint32(at + 8, sizeBytes, true);
    view.setUint32(at + 12, sizeBytes, true);
    frames.write(bytes, view, at + HeaderBytes.record, schedule.flow, schedule.kind, sizeBytes);
    at += HeaderBytes.record + sizeBytes;
  }
  yield bytes.subarray(0, at);
}

/**
 * A synthetic workload as the chunks of one pcap file, made as they are asked for. Each chunk is the caller's to keep,
 * and every pass gives the same bytes. Bad options throw a CaptureError at once.
 */
export function generateWorkload(options: WorkloadOptions = {}): Iterable<Uint8Array> {
  const workload = resolveWorkload(options);
  let unused: Iterator<Uint8Array> | undefined = startPass(workload);
  return {
    [Symbol.iterator](): Iterator<Uint8Array> {
      const pass = unused ?? startPass(workload);
      unused = undefined;
      return pass;
    },
  };
}
