import type { Slab } from './slab.ts';

const END_OF_OPTIONS: number = 0;
const HASH_OPTION: number = 3;
const TRAILER_BYTES: number = 4;

/** A pcapng packet whose block has a hash option, with the frame as it was read. */
export interface HashedPacket {
  readonly index: number;
  readonly littleEndian: boolean;
  readonly frame: Uint8Array;
}

function optionsAt({ offsets, capturedLengths }: Slab, index: number): number {
  return offsets[index] + ((capturedLengths[index] + 3) & ~3);
}

/** The length of the option here, with its header and padding. 0 where the options end, or overrun their block. */
function optionBytes(view: DataView, at: number, end: number, littleEndian: boolean): number {
  if (at + 4 > end || view.getUint16(at, littleEndian) === END_OF_OPTIONS) return 0;
  const length = 4 + ((view.getUint16(at + 2, littleEndian) + 3) & ~3);
  return at + length <= end ? length : 0;
}

/** Notes the packet in the slab if it has a hash. */
export function findHash(slab: Slab, index: number, littleEndian: boolean): void {
  const { view, bytes, offsets, capturedLengths } = slab;
  const end = slab.recordEnds[index] - TRAILER_BYTES;
  for (let at = optionsAt(slab, index); ; ) {
    const length = optionBytes(view, at, end, littleEndian);
    if (length === 0) return;
    if (view.getUint16(at, littleEndian) === HASH_OPTION) break;
    at += length;
  }
  slab.hashed.push({
    index,
    littleEndian,
    frame: bytes.slice(offsets[index], offsets[index] + capturedLengths[index]),
  });
}

/** Takes the hashes out of the block if its frame has changed. Returns where the block ends then. */
export function removeStaleHash(slab: Slab, { index, littleEndian, frame }: HashedPacket): number {
  const { view, bytes } = slab;
  const frameAt = slab.offsets[index];
  if (frame.every((byte: number, at: number): boolean => byte === bytes[frameAt + at])) return slab.recordEnds[index];
  const end = slab.recordEnds[index] - TRAILER_BYTES;
  let from = optionsAt(slab, index);
  let to = from;
  for (;;) {
    const length = optionBytes(view, from, end, littleEndian);
    if (length === 0) break;
    if (view.getUint16(from, littleEndian) !== HASH_OPTION) {
      bytes.copyWithin(to, from, from + length);
      to += length;
    }
    from += length;
  }
  bytes.copyWithin(to, from, end);
  const blockEnd = to + end - from + TRAILER_BYTES;
  const start = slab.recordStarts[index];
  view.setUint32(start + 4, blockEnd - start, littleEndian);
  view.setUint32(blockEnd - TRAILER_BYTES, blockEnd - start, littleEndian);
  return blockEnd;
}
