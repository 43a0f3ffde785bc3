import type { Slab } from './slab.ts';

/** A parser for one file format. It keeps what earlier headers said. */
export interface Format {
  /** 0 until the first timestamp. */
  readonly epochUs: number;
  /** After `scan`: how long the next record is at least. Always more than what is left unconsumed. */
  readonly neededBytes: number;
  /** What is wrong with the next record, once `scan` has met one that is invalid. */
  readonly problem: string | undefined;
  /** Adds the frames of the whole records in the slab's first `end` bytes, and returns where those records end. */
  scan(slab: Slab, end: number): number;
  /** Names the record that starts `view`, of which `presentBytes` are known, and follows `packets` whole packets. */
  nameRecord(view: DataView, presentBytes: number, packets: number): string;
}
