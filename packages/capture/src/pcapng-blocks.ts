import { concat } from './concat.ts';
import type { Slab } from './slab.ts';

export const BYTE_ORDER_MAGIC: number = 0x1a2b3c4d;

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
  simple = 16,
  /** Without options, as are the next. */
  interface = 20,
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

/** Of an interface: its name and description, and all that its packets are read by. */
const KEPT_OPTIONS: readonly number[] = [2, 3, Option.timeResolution, Option.fcsLength, Option.timeOffset];
const MAX_KEPT_OPTION_BYTES: number = 256;
const LAST_TICK: bigint = 2n ** 64n - 1n;

/** The section that packets stand in, from one of a batch's on. */
export interface Scope {
  readonly index: number;
  readonly littleEndian: boolean;
  /** It grows as the section is read; only the first `described` come before that packet. */
  readonly interfaces: readonly PcapngInterface[];
  readonly described: number;
}

export function frameBlock(view: DataView, at: number, type: number, length: number, littleEndian: boolean): void {
  view.setUint32(at, type, littleEndian);
  view.setUint32(at + 4, length, littleEndian);
  view.setUint32(at + length - 4, length, littleEndian);
}

/** Writes a section header without options at the start of `view`. */
export function startSection(view: DataView, littleEndian: boolean): void {
  frameBlock(view, 0, Block.section, BlockBytes.section, littleEndian);
  view.setUint32(8, BYTE_ORDER_MAGIC, littleEndian);
  view.setUint16(12, 1, littleEndian);
  view.setBigInt64(16, -1n);
}

/** The start of a new section with these interfaces. */
export function sectionOf(littleEndian: boolean, interfaces: readonly PcapngInterface[]): Uint8Array {
  const header = new Uint8Array(BlockBytes.section);
  startSection(new DataView(header.buffer), littleEndian);
  return concat([header, ...interfaces.map((each: PcapngInterface): Uint8Array => each.block())]);
}

/** Of the packet block that starts here. */
export function interfaceIdAt(view: DataView, at: number, littleEndian: boolean): number {
  const type = view.getUint32(at, littleEndian);
  if (type === Block.enhanced) return view.getUint32(at + 8, littleEndian);
  return type === Block.obsolete ? view.getUint16(at + 8, littleEndian) : 0;
}

/** What an interface description block says, and the conversion of that interface's 64-bit timestamps. */
export class PcapngInterface {
  readonly littleEndian: boolean;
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
  private readonly keptOptions: Map<number, Uint8Array> = new Map();
  private knownKey: string | undefined = undefined;

  /** Reads the body of an interface description block. */
  constructor(view: DataView, start: number, end: number, littleEndian: boolean) {
    this.littleEndian = littleEndian;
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
      const nextAt = at + 4 + ((length + 3) & ~3);
      if (KEPT_OPTIONS.includes(code) && length <= MAX_KEPT_OPTION_BYTES) {
        this.keptOptions.set(code, new Uint8Array(view.buffer, view.byteOffset + at, nextAt - at).slice());
      }
      at = nextAt;
    }
    this.ticksPerSecond = Number(this.exactTicksPerSecond);
  }

  /** The same for interfaces that are described alike. */
  get key(): string {
    this.knownKey ??= String.fromCharCode(...this.block());
    return this.knownKey;
  }

  /** Describes it again, for another section of its byte order. */
  block(): Uint8Array {
    const { littleEndian } = this;
    const options = concat([...this.keptOptions.values()]);
    // Four zeros end the options.
    const bytes = new Uint8Array(BlockBytes.interface + options.length + 4);
    const view = new DataView(bytes.buffer);
    frameBlock(view, 0, Block.interface, bytes.length, littleEndian);
    view.setUint16(8, this.linkType, littleEndian);
    view.setUint32(12, this.snapLength, littleEndian);
    bytes.set(options, 16);
    return bytes;
  }

  /** The words of the latest timestamp that is not after this time, or of the first. */
  stampOf(epochNs: bigint): [upper: number, lower: number] {
    const exact = ((epochNs - this.offsetSeconds * 1_000_000_000n) * this.exactTicksPerSecond) / 1_000_000_000n;
    const ticks = exact < 0n ? 0n : exact > LAST_TICK ? LAST_TICK : exact;
    return [Number(ticks >> 32n), Number(ticks & 0xffffffffn)];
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

/** All that follows the frame in an enhanced or obsolete packet block, but for hashes and the block's length. */
export function optionsWithoutHash(slab: Slab, index: number, littleEndian: boolean): Uint8Array {
  const { view, bytes } = slab;
  const end = slab.recordEnds[index] - BlockBytes.trailer;
  const kept: Uint8Array[] = [];
  for (let at = optionsAt(slab, index); ; ) {
    const length = optionBytes(view, at, end, littleEndian);
    if (length === 0) return concat([...kept, bytes.subarray(at, end)]);
    if (view.getUint16(at, littleEndian) !== Option.hash) kept.push(bytes.subarray(at, at + length));
    at += length;
  }
}

/** Takes the hashes out of the block if its frame has changed. Returns where the block ends then. */
export function removeStaleHash(slab: Slab, { index, littleEndian, frame }: HashedPacket): number {
  const { view, bytes } = slab;
  const frameAt = slab.offsets[index];
  if (frame.every((byte: number, at: number): boolean => byte === bytes[frameAt + at])) return slab.recordEnds[index];
  const options = optionsWithoutHash(slab, index, littleEndian);
  bytes.set(options, optionsAt(slab, index));
  const blockEnd = optionsAt(slab, index) + options.length + BlockBytes.trailer;
  const start = slab.recordStarts[index];
  view.setUint32(start + 4, blockEnd - start, littleEndian);
  view.setUint32(blockEnd - BlockBytes.trailer, blockEnd - start, littleEndian);
  return blockEnd;
}
