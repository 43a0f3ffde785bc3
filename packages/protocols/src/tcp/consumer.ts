import type { Value } from '@snf/runtime';
import type { Datagram } from './datagram.ts';

/** Whoever reads one direction's chunks. The stream keeps its snapshots, and takes it back to them. */
export interface StreamConsumer {
  /** What it knows before the next chunk: to go back to if that chunk is replaced, or to go on from if a gap is filled. */
  save(purpose: 'checkpoint' | 'gap'): Value;
  restore(snapshot: Value, purpose: 'checkpoint' | 'gap'): void;
  /** The stream goes on without so many bytes. */
  skip(lostBytes: number): void;
  /** The next chunk is the stream's first. */
  restart(): void;
  /** Chunks that were in doubt stay so for good: a better copy will count as late. */
  keepDoubt?(): void;
  readonly skimmer?: Skimmer;
}

/** A consumer that may not need all bytes again when earlier ones come. */
export interface Skimmer {
  /** How many of the first bytes it needs again: 1 or more. */
  readonly headBytes: number;
  /** False if it needs all of this sender's. */
  maySkim(sender: Datagram): boolean;
  /** A checkpoint's snapshot of the stream's start. */
  start(): Value;
}
