import type { FileFormat } from './file-format.ts';
import type { Slab } from './slab.ts';

/** The time that all the captures of one input share. */
export class Timeline {
  /** 0 until the first timestamp. */
  epochUs: number = 0;
  hasEpoch: boolean = false;
  /** Of the latest packet, for one that has no timestamp. */
  lastTimeUs: number = 0;
}

/** A parser for one file format. It keeps what earlier headers said. */
export interface Format {
  /** Holds once `scan` has consumed anything. */
  readonly file: FileFormat;
  /** Set once `scan` has met the header of another capture, which needs a parser of its own. */
  readonly hasEnded: boolean;
  /** After `scan`: how long the next record is at least. Always more than what is left unconsumed. */
  readonly neededBytes: number;
  /** What is wrong with the next record, once `scan` has met one that is invalid. */
  readonly problem: string | undefined;
  /** Adds the frames of the whole records in the slab's first `end` bytes, and returns where those records end. */
  scan(slab: Slab, end: number): number;
  /** Names the record that starts `view`, of which `presentBytes` are known, and follows `packets` whole packets. */
  nameRecord(view: DataView, presentBytes: number, packets: number): string;
}

/** A capture that cannot be read, or one that cannot be made as asked. */
export class CaptureError extends Error {
  override readonly name: string = 'CaptureError';
}

export enum Limit {
  packetBytes = 256 * 1024,
  blockBytes = 16 * 1024 * 1024,
  interfaces = 65_536,
}

export function packetTooLarge(capturedLength: number): string {
  return `claims ${capturedLength} captured bytes, over the limit of 256 KiB; the capture is probably corrupt`;
}
