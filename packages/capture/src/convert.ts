// Rewrites the header and the records of a pcap file for another format.
import type { FileFormat, PcapHeader } from './file-format.ts';
import { FILE_HEADER_BYTES, recordHeaderBytesOf } from './pcap.ts';
import { Block } from './pcapng.ts';
import { BYTE_ORDER_MAGIC, PcapMagic } from './signatures.ts';

const SECTION_BYTES: number = 28;
const PACKET_BLOCK_BYTES: number = 32;
const TIME_RESOLUTION_OPTION: number = 9;
const FCS_LENGTH_OPTION: number = 13;
const HAS_FCS_LENGTH: number = 1 << 26;

/** One record. A walk reuses the object. */
interface PcapRecord {
  seconds: number;
  ticks: number;
  captured: number;
  wire: number;
  frameAt: number;
}

function ticksPerSecondOf({ magic }: PcapHeader): number {
  return magic === PcapMagic.nano ? 1e9 : 1e6;
}

function eachRecord(records: Uint8Array, from: PcapHeader, visit: (record: PcapRecord) => void): void {
  const view = new DataView(records.buffer, records.byteOffset, records.length);
  const { littleEndian } = from;
  const headerBytes = recordHeaderBytesOf(from.magic);
  const record: PcapRecord = { seconds: 0, ticks: 0, captured: 0, wire: 0, frameAt: 0 };
  for (let at = 0; at < records.length; at = record.frameAt + record.captured) {
    const first = view.getUint32(at + 8, littleEndian);
    const second = view.getUint32(at + 12, littleEndian);
    const isSwapped = from.lengthsMayBeSwapped && first > second;
    record.seconds = view.getUint32(at, littleEndian);
    record.ticks = view.getUint32(at + 4, littleEndian);
    record.captured = isSwapped ? second : first;
    record.wire = isSwapped ? first : second;
    record.frameAt = at + headerBytes;
    visit(record);
  }
}

/** Whether a pcap with the header `to` holds these records' times and lengths. */
export function recordsFit(records: Uint8Array, from: PcapHeader, to: PcapHeader): boolean {
  const step = Math.max(1, ticksPerSecondOf(from) / ticksPerSecondOf(to));
  const mostBytes = from.snapLength > to.snapLength ? to.snapLength : Number.POSITIVE_INFINITY;
  let fits = true;
  eachRecord(records, from, ({ ticks, captured }: PcapRecord): void => {
    fits &&= ticks % step === 0 && captured <= mostBytes;
  });
  return fits;
}

export function pcapHeader({ magic, littleEndian, lengthsMayBeSwapped, snapLength, linkWord }: PcapHeader): Uint8Array {
  const view = new DataView(new ArrayBuffer(FILE_HEADER_BYTES));
  view.setUint32(0, magic, littleEndian);
  view.setUint16(4, 2, littleEndian);
  view.setUint16(6, lengthsMayBeSwapped ? 3 : 4, littleEndian);
  view.setUint32(16, snapLength, littleEndian);
  view.setUint32(20, linkWord, littleEndian);
  return new Uint8Array(view.buffer);
}

function frameBlock(view: DataView, at: number, type: number, length: number, littleEndian: boolean): void {
  view.setUint32(at, type, littleEndian);
  view.setUint32(at + 4, length, littleEndian);
  view.setUint32(at + length - 4, length, littleEndian);
}

/** A pcapng section with one interface, in the pcap's own byte order and resolution. */
export function sectionHeader({ magic, littleEndian, snapLength, linkWord }: PcapHeader): Uint8Array {
  const options: [code: number, value: number][] = [[TIME_RESOLUTION_OPTION, magic === PcapMagic.nano ? 9 : 6]];
  // The link word counts the FCS in units of 16 bits, and the option in bits.
  if (linkWord & HAS_FCS_LENGTH) options.push([FCS_LENGTH_OPTION, (linkWord >>> 28) * 16]);
  const interfaceBytes = 24 + 8 * options.length;
  const view = new DataView(new ArrayBuffer(SECTION_BYTES + interfaceBytes));
  frameBlock(view, 0, Block.section, SECTION_BYTES, littleEndian);
  view.setUint32(8, BYTE_ORDER_MAGIC, littleEndian);
  view.setUint16(12, 1, littleEndian);
  view.setBigInt64(16, -1n);
  frameBlock(view, SECTION_BYTES, Block.interface, interfaceBytes, littleEndian);
  view.setUint16(SECTION_BYTES + 8, linkWord & 0xffff, littleEndian);
  view.setUint32(SECTION_BYTES + 12, snapLength, littleEndian);
  for (const [index, [code, value]] of options.entries()) {
    const at = SECTION_BYTES + 16 + 8 * index;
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
  eachRecord(records, from, ({ seconds, ticks, captured, wire, frameAt }: PcapRecord): void => {
    const fraction = ticks % fromRate;
    view.setUint32(at, seconds + (ticks - fraction) / fromRate, littleEndian);
    view.setUint32(at + 4, Math.round((fraction * toRate) / fromRate), littleEndian);
    view.setUint32(at + 8, captured, littleEndian);
    view.setUint32(at + 12, Math.max(wire, captured), littleEndian);
    bytes.set(records.subarray(frameAt, frameAt + captured), at + headerBytes);
    at += headerBytes + captured;
  });
  return bytes.subarray(0, at);
}

function toBlocks(records: Uint8Array, count: number, from: PcapHeader): Uint8Array {
  const { littleEndian } = from;
  const bytes = new Uint8Array(records.length + count * PACKET_BLOCK_BYTES);
  const view = new DataView(bytes.buffer);
  const rate = ticksPerSecondOf(from);
  let at = 0;
  eachRecord(records, from, ({ seconds, ticks, captured, wire, frameAt }: PcapRecord): void => {
    const length = PACKET_BLOCK_BYTES + ((captured + 3) & ~3);
    // The 64-bit time is multiplied in halves, each of which fits a double.
    const high = (seconds >>> 16) * rate;
    const low = (high % 2 ** 16) * 2 ** 16 + (seconds & 0xffff) * rate + ticks;
    frameBlock(view, at, Block.enhanced, length, littleEndian);
    view.setUint32(at + 12, Math.floor(high / 2 ** 16) + Math.floor(low / 2 ** 32), littleEndian);
    view.setUint32(at + 16, low % 2 ** 32, littleEndian);
    view.setUint32(at + 20, captured, littleEndian);
    view.setUint32(at + 24, Math.max(wire, captured), littleEndian);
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
