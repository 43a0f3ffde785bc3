import type { Slab } from './slab.ts';

export enum Block {
  section = 0x0a0d0d0a,
  interface = 1,
  obsolete = 2,
  simple = 3,
  enhanced = 6,
}

export enum BlockBytes {
  trailer = 4,
  empty = 12,
  /** Without options, as is the next. */
  section = 28,
  enhanced = 32,
}

export enum Option {
  end = 0,
  hash = 3,
  timeResolution = 9,
  fcsLength = 13,
  timeOffset = 14,
}

/** What an interface description block says, and the conversion of that interface's 64-bit timestamps. */
export class PcapngInterface {
  readonly linkType: number;
  /** 0 when there is no limit. */
  readonly snapLength: number;
  /** Whether an option runs past the end of the block. */
  readonly hasOverrun: boolean = false;
  /** The time, in whole epoch microseconds, at which the upper word given to `setUpperTicks` begins. */
  baseUs: number = 0;
  private baseRemainder: number = 0;
  private upperTicks: number = -1;
  private readonly exactTicksPerSecond: bigint = 1_000_000n;
  private readonly ticksPerSecond: number;
  private readonly offsetSeconds: bigint = 0n;

  /** Reads the body of an interface description block. */
  constructor(view: DataView, start: number, end: number, littleEndian: boolean) {
    this.linkType = view.getUint16(start, littleEndian);
    this.snapLength = view.getUint32(start + 4, littleEndian);
    for (let at = start + 8; at + 4 <= end; ) {
      const code = view.getUint16(at, littleEndian);
      const length = view.getUint16(at + 2, littleEndian);
      this.hasOverrun = code !== Option.end && at + 4 + length > end;
      if (code === Option.end || this.hasOverrun) break;
      if (code === Option.timeResolution && length >= 1) {
        const resolution = view.getUint8(at + 4);
        this.exactTicksPerSecond = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f);
      } else if (code === Option.timeOffset && length === 8) {
        this.offsetSeconds = view.getBigInt64(at + 4, littleEndian);
      }
      at += 4 + ((length + 3) & ~3);
    }
    this.ticksPerSecond = Number(this.exactTicksPerSecond);
  }

  /** A timestamp does not fit a double. Its upper word seldom changes, so only that one takes exact arithmetic. */
  setUpperTicks(upperTicks: number): void {
    if (upperTicks === this.upperTicks) return;
    const scaled = (BigInt(upperTicks) << 32n) * 1_000_000n;
    this.upperTicks = upperTicks;
    this.baseUs = Number(scaled / this.exactTicksPerSecond + this.offsetSeconds * 1_000_000n);
    this.baseRemainder = Number(scaled % this.exactTicksPerSecond);
  }

  sinceBaseUs(lowerTicks: number): number {
    return (this.baseRemainder + lowerTicks * 1e6) / this.ticksPerSecond;
  }
}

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
  if (at + 4 > end || view.getUint16(at, littleEndian) === Option.end) return 0;
  const length = 4 + ((view.getUint16(at + 2, littleEndian) + 3) & ~3);
  return at + length <= end ? length : 0;
}

/** Notes the packet in the slab if it has a hash. */
export function findHash(slab: Slab, index: number, littleEndian: boolean): void {
  const { view, bytes, offsets, capturedLengths } = slab;
  const end = slab.recordEnds[index] - BlockBytes.trailer;
  for (let at = optionsAt(slab, index); ; ) {
    const length = optionBytes(view, at, end, littleEndian);
    if (length === 0) return;
    if (view.getUint16(at, littleEndian) === Option.hash) break;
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
  const end = slab.recordEnds[index] - BlockBytes.trailer;
  let from = optionsAt(slab, index);
  let to = from;
  for (;;) {
    const length = optionBytes(view, from, end, littleEndian);
    if (length === 0) break;
    if (view.getUint16(from, littleEndian) !== Option.hash) {
      bytes.copyWithin(to, from, from + length);
      to += length;
    }
    from += length;
  }
  bytes.copyWithin(to, from, end);
  const blockEnd = to + end - from + BlockBytes.trailer;
  const start = slab.recordStarts[index];
  view.setUint32(start + 4, blockEnd - start, littleEndian);
  view.setUint32(blockEnd - BlockBytes.trailer, blockEnd - start, littleEndian);
  return blockEnd;
}
