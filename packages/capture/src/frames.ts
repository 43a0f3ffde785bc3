/** Consecutive frames that stay in the bytes they were read into. The first `count` entries of each array hold. */
export interface Frames {
  readonly bytes: Uint8Array;
  /** A view of exactly `bytes`. */
  readonly view: DataView;
  readonly count: number;
  /** Where each frame's link-layer header starts in `bytes`. */
  readonly offsets: Int32Array;
  readonly capturedLengths: Int32Array;
  readonly wireLengths: Uint32Array;
  readonly linkTypes: Uint16Array;
  /** Microseconds since `epochUs`, with any nanoseconds as the fraction. Time may run backwards. */
  readonly timesUs: Float64Array;
  /** The capture's first timestamp in whole epoch microseconds: epoch nanoseconds would not fit a double. */
  readonly epochUs: number;
  /** Starts as zeros. Set an entry to leave that frame out of the output. */
  readonly omitted: Uint8Array;
}

/** Frames of a capture, together with the file's own bytes around them. */
export interface CaptureBatch extends Frames {
  /**
   * This stretch of the file without the omitted frames, and with every change made to `bytes`. The outputs of all
   * batches, in order, are a capture in the input's format. It compacts in place, so call it once, last.
   */
  output(): Uint8Array;
  /** Hands the memory back to the reader, once neither the batch nor its output is in use. */
  recycle(): void;
}
