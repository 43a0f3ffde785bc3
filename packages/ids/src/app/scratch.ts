const SCRATCH_BYTES: number = 1 << 18;

/** Memory for one round. Arrays with buffers of their own are slow to make, and many of them force full collections. */
export class Scratch {
  private readonly buffer: ArrayBuffer = new ArrayBuffer(SCRATCH_BYTES);
  private usedBytes: number = 0;

  /** It may hold anything. */
  take(sizeBytes: number): Uint8Array {
    const at = this.usedBytes;
    if (at + sizeBytes > SCRATCH_BYTES) return new Uint8Array(sizeBytes);
    this.usedBytes += sizeBytes;
    return new Uint8Array(this.buffer, at, sizeBytes);
  }

  free(): void {
    this.usedBytes = 0;
  }
}
