import { LinkType } from '@snf/packet';
import { CaptureError } from '../errors.ts';
import { FILE_HEADER_BYTES, RECORD_HEADER_BYTES } from '../pcap.ts';
import { PcapMagic } from '../signatures.ts';
import { BATCH_BYTES } from '../slab.ts';
import { END_OF_TIME_US, writeFileHeader } from '../write-pcap.ts';
import { BurstySchedule } from './bursty.ts';
import { Endpoints } from './endpoints.ts';
import { FrameWriter } from './frame-writer.ts';
import { resolveWorkload, type Workload, type WorkloadOptions } from './options.ts';
import { Random } from './random.ts';
import type { Schedule } from './schedule.ts';
import { UniformSchedule } from './uniform.ts';

const START_SECONDS: number = 1_700_000_000;

/** One pass over a workload. */
class ChunkWriter {
  private readonly schedule: Schedule;
  private readonly frames: FrameWriter;
  private packetsLeft: number;

  constructor(workload: Workload) {
    const random = new Random(workload.seed);
    const endpoints = new Endpoints(random.bits());
    this.schedule =
      workload.pattern === 'bursty'
        ? new BurstySchedule(workload, random, endpoints)
        : new UniformSchedule(workload, random);
    if (START_SECONDS * 1e6 + this.schedule.durationUs >= END_OF_TIME_US) {
      throw new CaptureError(`at ${workload.rateBps} bit/s the workload would last longer than a pcap file can record`);
    }
    this.frames = new FrameWriter(workload.flows, workload.sizeBytes !== undefined, endpoints, random);
    this.packetsLeft = workload.packets;
    this.schedule.advance();
  }

  *chunks(): Generator<Uint8Array> {
    for (let isFirst = true; this.packetsLeft > 0; isFirst = false) yield this.nextChunk(isFirst);
  }

  private nextChunk(isFirst: boolean): Uint8Array {
    const { schedule, frames } = this;
    const bytes = new Uint8Array(BATCH_BYTES);
    const view = new DataView(bytes.buffer);
    if (isFirst) writeFileHeader(view, PcapMagic.micro, LinkType.ethernet);
    let at = isFirst ? FILE_HEADER_BYTES : 0;
    while (at + RECORD_HEADER_BYTES + schedule.sizeBytes <= bytes.length) {
      const { sizeBytes } = schedule;
      const timeUs = Math.round(schedule.timeUs);
      const seconds = Math.floor(timeUs / 1e6);
      view.setUint32(at, START_SECONDS + seconds, true);
      view.setUint32(at + 4, timeUs - seconds * 1e6, true);
      view.setUint32(at + 8, sizeBytes, true);
      view.setUint32(at + 12, sizeBytes, true);
      frames.write(bytes, view, at + RECORD_HEADER_BYTES, schedule.flow, schedule.kind, sizeBytes);
      at += RECORD_HEADER_BYTES + sizeBytes;
      if (--this.packetsLeft === 0) break;
      schedule.advance();
    }
    return bytes.subarray(0, at);
  }
}

/**
 * A synthetic workload as the chunks of one pcap file, made as they are asked for. Each chunk is the caller's to keep,
 * and every pass gives the same bytes. Bad options throw a CaptureError at once.
 */
export function generateWorkload(options: WorkloadOptions = {}): Iterable<Uint8Array> {
  const workload = resolveWorkload(options);
  let unused: ChunkWriter | undefined = new ChunkWriter(workload);
  return {
    [Symbol.iterator](): Iterator<Uint8Array> {
      const writer = unused ?? new ChunkWriter(workload);
      unused = undefined;
      return writer.chunks();
    },
  };
}
