/** All flows together have more state than there is room for. */
export class StateFullError extends Error {}

export enum Grain {
  bytes = 16,
}

/** Blocks up to this many grains fit exactly. Above it there are eight sizes to each power of two. */
const EXACT_GRAINS: number = 16;
const SIZE_CLASSES: number = 256;
/** A block's number must fit a row's signed word. */
const MAX_BYTES: number = 2 ** 31 * Grain.bytes;
/** Below this, free blocks are not worth a pass over all flows. */
const WASTE_MATTERS_BYTES: number = 2 ** 26;
/** A long copy reports after each so many bytes. */
export const COPIED_BYTES: number = 2 ** 22;
/** Block 0 is never handed out, so that zeroed arrays mean "none". */
const NONE: number = 0;

function sizeClass(sizeBytes: number): number {
  const grains = Math.max(1, (sizeBytes + Grain.bytes - 1) >>> 4);
  if (grains <= EXACT_GRAINS) return grains;
  const shift = 28 - Math.clz32(grains - 1);
  return shift * 8 + ((grains - 1) >>> shift) + 1;
}

function grainsOf(size: number): number {
  return size <= EXACT_GRAINS ? size : (((size - 1) & 7) + 9) << (((size - 1) >>> 3) - 1);
}

/** A power of two. Pages that are never written cost no memory. */
function newView(leastBytes: number): DataView {
  const sizeBytes = 2 ** Math.ceil(Math.log2(leastBytes));
  try {
    if (sizeBytes <= MAX_BYTES) return new DataView(new ArrayBuffer(sizeBytes));
  } catch {
    // Reported below.
  }
  throw new StateFullError(`there is no memory for ${leastBytes} bytes of flow state; lower flows.maxTotalStateBytes`);
}

/** Blocks of bytes in one buffer, so that a million small states cost the garbage collector nothing. */
export class Arena {
  /** Replaced when the arena grows. */
  view: DataView;
  private readonly onLongCopy: () => void;
  /** A large allocation starts 16 bytes into a page, so from here on a state of 64 bytes lies in one cache line. */
  private usedGrains: number = 3;
  private freeGrains: number = 0;
  private readonly freeLists: Uint32Array = new Uint32Array(SIZE_CLASSES);

  constructor(onLongCopy: () => void, leastBytes: number = 4096) {
    this.onLongCopy = onLongCopy;
    this.view = newView(leastBytes);
  }

  offsetOf(block: number): number {
    return block * Grain.bytes;
  }

  /** Whether a block that was allocated for one size also serves the other. */
  serves(allocatedBytes: number, sizeBytes: number): boolean {
    return allocatedBytes === sizeBytes || sizeClass(allocatedBytes) === sizeClass(sizeBytes);
  }

  /** An arena to move all blocks to, if this one would have to grow for a block while much of it is free. */
  successorFor(sizeBytes: number): Arena | undefined {
    const { view, usedGrains, freeGrains } = this;
    if (freeGrains * 4 < usedGrains || view.byteLength < WASTE_MATTERS_BYTES) return undefined;
    const size = sizeClass(sizeBytes);
    const grains = usedGrains + grainsOf(size);
    if (this.freeLists[size] !== NONE || this.offsetOf(grains) <= view.byteLength) return undefined;
    return new Arena(this.onLongCopy, Math.max(view.byteLength, 1.25 * this.offsetOf(grains - freeGrains)));
  }

  allocate(sizeBytes: number): number {
    const size = sizeClass(sizeBytes);
    const reused = this.freeLists[size];
    if (reused !== NONE) {
      this.freeLists[size] = this.view.getUint32(this.offsetOf(reused), true);
      this.freeGrains -= grainsOf(size);
      return reused;
    }
    const block = this.usedGrains;
    this.usedGrains += grainsOf(size);
    if (this.offsetOf(this.usedGrains) > this.view.byteLength) this.grow(this.offsetOf(block));
    return block;
  }

  free(block: number, sizeBytes: number): void {
    const size = sizeClass(sizeBytes);
    this.view.setUint32(this.offsetOf(block), this.freeLists[size], true);
    this.freeLists[size] = block;
    this.freeGrains += grainsOf(size);
  }

  private grow(keptBytes: number): void {
    const larger = newView(this.offsetOf(this.usedGrains));
    for (let at = 0; at < keptBytes; at += COPIED_BYTES) {
      if (at > 0) this.onLongCopy();
      copyState(this.view, at, larger, at, Math.min(COPIED_BYTES, keptBytes - at));
    }
    this.view = larger;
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
