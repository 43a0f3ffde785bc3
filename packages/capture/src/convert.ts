// Rewrites the header and the records of a pcap file for another format.
import { type FileFormat, type PcapHeader, PcapMagic } from './file-format.ts';
import { recordHeaderBytesOf } from './pcap.ts';
import { Block, BlockBytes, frameBlock, Option, startSection } from './pcapng-blocks.ts';

const HAS_FCS_LENGTH: number = 1 << 26;

function ticksPerSecondOf({ magic }: PcapHeader): number {
  return magic === PcapMagic.nano ? 1e9 : 1e6;
}

type Visit = (seconds: number, ticks: number, captured: number, wire: number, frameAt: number) => void;

function eachRecord(records: Uint8Array, from: PcapHeader, visit: Visit): void {
  const view = new DataView(records.buffer, records.byteOffset, records.length);
  const { littleEndian } = from;
  const headerBytes = recordHeaderBytesOf(from.magic);
  for (let at = 0; at < records.length; ) {
    const first = view.getUint32(at + 8, littleEndian);
    const second = view.getUint32(at + 12, littleEndian);
    const captured = from.lengthsMayBeSwapped ? Math.min(first, second) : first;
    const seconds = view.getUint32(at, littleEndian);
    visit(seconds, view.getUint32(at + 4, littleEndian), captured, Math.max(first, second), at + headerBytes);
    at += headerBytes + captured;
  }
}

/** Whether a pcap with the header `to` holds these records' times and lengths. */
export function recordsFit(records: Uint8Array, from: PcapHeader, to: PcapHeader): boolean {
  const step = Math.max(1, ticksPerSecondOf(from) / ticksPerSecondOf(to));
  const mostBytes = from.snapLength > to.snapLength ? to.snapLength : Number.POSITIVE_INFINITY;
  let fits = true;
  eachRecord(records, from, (_seconds: number, ticks: number, captured: number): void => {
    fits &&= ticks % step === 0 && captured <= mostBytes;
  });
  return fits;
}

/** A pcapng section with one interface, in the pcap's own byte order and resolution. */
export function sectionHeader({ magic, littleEndian, snapLength, linkWord }: PcapHeader): Uint8Array {
  const options: [code: number, value: number][] = [[Option.timeResolution, magic === PcapMagic.nano ? 9 : 6]];
  // The link word counts the FCS in units of 16 bits, and the option in bits.
  if (linkWord & HAS_FCS_LENGTH) options.push([Option.fcsLength, (linkWord >>> 28) * 16]);
  const interfaceBytes = 24 + 8 * options.length;
  const view = new DataView(new ArrayBuffer(BlockBytes.section + interfaceBytes));
  startSection(view, littleEndian);
  frameBlock(view, BlockBytes.section, Block.interface, interfaceBytes, littleEndian);
  view.setUint16(BlockBytes.section + 8, linkWord & 0xffff, littleEndian);
  view.setUint32(BlockBytes.section + 12, snapLength, littleEndian);
  for (const [index, [code, value]] of options.entries()) {
    const at = BlockBytes.section + 16 + 8 * index;
    view.setUint16(at, code, littleEndian);
    view.setUint16(at + 2, 1, littleEndian);
    view.setUint8(at + 4, value);
  }
  return new Uint8Array(view.buffer);
}

function toPcap(records: Uint8Array, count: number, from: PcapHeader, to: PcapHeader): Uint8Array {
  const { littleEndian } = to;
  const headerBytes = recordHeaderBytesOf(to.magic);
  const bytes = new Uint8Array(records.length + count * headerBytes);
  const view = new DataView(bytes.buffer);
  const fromRate = ticksPerSecondOf(from);
  const toRate = ticksPerSecondOf(to);
  let at = 0;
  eachRecord(records, from, (seconds: number, ticks: number, captured: number, wire: number, frameAt: number): void => {
    const fraction = ticks % fromRate;
    view.setUint32(at, seconds + (ticks - fraction) / fromRate, littleEndian);
    view.setUint32(at + 4, Math.round((fraction * toRate) / fromRate), littleEndian);
    view.setUint32(at + 8, captured, littleEndian);
    view.setUint32(at + 12, wire, littleEndian);
    bytes.set(records.subarray(frameAt, frameAt + captured), at + headerBytes);
    at += headerBytes + captured;
  });
  return bytes.subarray(0, at);
}

function toBlocks(records: Uint8Array, count: number, from: PcapHeader): Uint8Array {
  const { littleEndian } = from;
  const bytes = new Uint8Array(records.length + count * BlockBytes.enhanced);
  const view = new DataView(bytes.buffer);
  const rate = ticksPerSecondOf(from);
  let at = 0;
  eachRecord(records, from, (seconds: number, ticks: number, captured: number, wire: number, frameAt: number): void => {
    const length = BlockBytes.enhanced + ((captured + 3) & ~3);
    // The 64-bit time is multiplied in halves, each of which fits a double.
    const high = (seconds >>> 16) * rate;
    const low = (high % 2 ** 16) * 2 ** 16 + (seconds & 0xffff) * rate + ticks;
    frameBlock(view, at, Block.enhanced, length, littleEndian);
    view.setUint32(at + 12, Math.floor(high / 2 ** 16) + Math.floor(low / 2 ** 32), littleEndian);
    view.setUint32(at + 16, low % 2 ** 32, littleEndian);
    view.setUint32(at + 20, captured, littleEndian);
    view.setUint32(at + 24, wire, littleEndian);
    bytes.set(records.subarray(frameAt, frameAt + captured), at + 28);
    at += length;
  });
  return bytes.subarray(0, at);
}

/** The records as those of another pcap, or as the blocks that follow `sectionHeader(from)`. */
export function convertRecords(records: Uint8Array, from: PcapHeader, to: FileFormat): Uint8Array {
  let count = 0;
  eachRecord(records, from, (): void => void count++);
  return to.kind === 'pcap' ? toPcap(records, count, from, to) : toBlocks(records, count, from);
}
