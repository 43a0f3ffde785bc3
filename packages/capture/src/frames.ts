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
   * This stretch of the file without the omitted frames, with every change made to `bytes`, and with the frames that
   * NFs made. The outputs of all batches, in order, are a capture in the input's format. It compacts in place, so call
   * it once, last.
   */
  output(): Uint8Array;
  /** Hands the memory back to the reader, once neither the batch nor its output is in use. */
  recycle(): void;
}

/** A frame that an NF made or resized. `wireLength` is more than its bytes only if the input was captured in part. */
export interface MadeFrame {
  readonly bytes: Uint8Array;
  readonly wireLength: number;
}

/** Where made frames leave. Each call returns false if the frame is over the MTU, and may keep `frame`. */
export interface Outlet<Batch extends Frames> {
  /** In that packet's place. For live traffic it stands in for the packet's release. */
  replace(batch: Batch, index: number, frame: MadeFrame): boolean;
  /** Right after that packet, forwarded or omitted, with its time and its interface or tunnel. */
  send(batch: Batch, index: number, frame: MadeFrame): boolean;
  /** The way that the packet came, for `sendOn`. The next call may reuse the bytes. */
  routeOf(batch: Batch, index: number): Uint8Array;
  /**
   * From a tick or a flow's end, at its `ctx.nowUs`. In a capture it stands before that packet; without a batch it
   * stands at the end, once every batch was written.
   */
  sendOn(route: Uint8Array, frame: MadeFrame, timeUs: number, batch: Batch | undefined, index: number): boolean;
  /** Follows the last `sendOn` without a batch. */
  flush?(): void;
}
