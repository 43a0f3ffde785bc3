export enum Grain {
  bytes = 16,
}

/** Blocks up to this many grains fit exactly; larger ones are rounded up to a power of two. */
const EXACT_GRAINS: number = 16;
/** Block 0 is never handed out, so that zeroed arrays mean "none". */
const NONE: number = 0;

function sizeClass(sizeBytes: number): number {
  const grains = Math.max(1, (sizeBytes + Grain.bytes - 1) >>> 4);
  return grains <= EXACT_GRAINS ? grains : EXACT_GRAINS + 32 - Math.clz32(grains - 1);
}

/** Blocks of bytes in one buffer, so that a million small states cost the garbage collector nothing. */
export class Arena {
  /** Replaced when the arena grows. */
  view: DataView = new DataView(new ArrayBuffer(4096));
  private usedGrains: number = 1;
  private readonly freeLists: Uint32Array = new Uint32Array(EXACT_GRAINS + 33);

  offsetOf(block: number): number {
    return block * Grain.bytes;
  }

  /** Whether a block that was allocated for one size also serves the other. */
  serves(allocatedBytes: number, sizeBytes: number): boolean {
    return allocatedBytes === sizeBytes || sizeClass(allocatedBytes) === sizeClass(sizeBytes);
  }

  allocate(sizeBytes: number): number {
    const size = sizeClass(sizeBytes);
    const reused = this.freeLists[size];
    if (reused !== NONE) {
      this.freeLists[size] = this.view.getUint32(this.offsetOf(reused), true);
      return reused;
    }
    const block = this.usedGrains;
    this.usedGrains += size <= EXACT_GRAINS ? size : 2 ** (size - EXACT_GRAINS);
    if (this.offsetOf(this.usedGrains) > this.view.byteLength) this.grow();
    return block;
  }

  free(block: number, sizeBytes: number): void {
    const size = sizeClass(sizeBytes);
    this.view.setUint32(this.offsetOf(block), this.freeLists[size], true);
    this.freeLists[size] = block;
  }

  private grow(): void {
    const larger = new Uint8Array(2 ** Math.ceil(Math.log2(this.offsetOf(this.usedGrains))));
    larger.set(new Uint8Array(this.view.buffer));
    this.view = new DataView(larger.buffer);
  }
}

export function copyState(from: DataView, fromAt: number, to: DataView, toAt: number, length: number): void {
  if (length > 256) {
    new Uint8Array(to.buffer, to.byteOffset + toAt, length).set(
      new Uint8Array(from.buffer, from.byteOffset + fromAt, length),
    );
    return;
  }
  let done = 0;
  for (; done + 4 <= length; done += 4) to.setInt32(toAt + done, from.getInt32(fromAt + done, true), true);
  for (; done < length; done++) to.setUint8(toAt + done, from.getUint8(fromAt + done));
}
