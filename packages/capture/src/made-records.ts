// Writes a made frame as a pcap record or a pcapng block.
import type { Additions } from './additions.ts';
import { type PcapHeader, PcapMagic } from './file-format.ts';
import { Limit } from './format.ts';
import type { MadeFrame } from './frames.ts';
import { HeaderBytes, recordHeaderBytesOf } from './pcap.ts';
import { Block, BlockBytes, frameBlock } from './pcapng-blocks.ts';

const NS_PER_SECOND: bigint = 1_000_000_000n;
const LAST_PCAP_NS: bigint = 2n ** 32n * NS_PER_SECOND - 1n;

/** A timestamp's two words, in the order in which pcap and pcapng both store them. */
export type Stamp = readonly [upper: number, lower: number];

/** A snap length of 0 is none. A file that holds a longer packet than its snap length has shown that it can. */
export function snapped(frame: MadeFrame, snapLength: number, provenBytes: number = 0): MadeFrame {
  const mostBytes = Math.min(Math.max(snapLength || Limit.packetBytes, provenBytes), Limit.packetBytes);
  if (frame.bytes.length <= mostBytes) return frame;
  return { bytes: frame.bytes.subarray(0, mostBytes), wireLength: frame.wireLength };
}

export function pcapStamp({ magic }: PcapHeader, epochNs: bigint): Stamp {
  const ns = epochNs < 0n ? 0n : epochNs > LAST_PCAP_NS ? LAST_PCAP_NS : epochNs;
  const fraction = ns % NS_PER_SECOND;
  return [Number(ns / NS_PER_SECOND), Number(magic === PcapMagic.nano ? fraction : fraction / 1000n)];
}

export function stampAt(view: DataView, at: number, littleEndian: boolean): Stamp {
  return [view.getUint32(at, littleEndian), view.getUint32(at + 4, littleEndian)];
}

/** Both formats have the time and then the two lengths. */
function writeFields(view: DataView, at: number, stamp: Stamp, frame: MadeFrame, littleEndian: boolean): void {
  view.setUint32(at, stamp[0], littleEndian);
  view.setUint32(at + 4, stamp[1], littleEndian);
  view.setUint32(at + 8, frame.bytes.length, littleEndian);
  view.setUint32(at + 12, frame.wireLength, littleEndian);
}

/** `modification` is what the modified variant adds, or nothing for zeros. */
export function addRecord(
  made: Additions,
  header: PcapHeader,
  stamp: Stamp,
  modification: Uint8Array | undefined,
  frame: MadeFrame,
): void {
  const headerBytes = recordHeaderBytesOf(header.magic);
  const at = made.reserve(headerBytes + frame.bytes.length);
  writeFields(made.view, at, stamp, frame, header.littleEndian);
  if (modification !== undefined && headerBytes > HeaderBytes.record) {
    made.bytes.set(modification, at + HeaderBytes.record);
  }
  made.bytes.set(frame.bytes, at + headerBytes);
}

/** Returns where the block starts. */
export function addEnhancedBlock(
  made: Additions,
  littleEndian: boolean,
  interfaceId: number,
  stamp: Stamp,
  frame: MadeFrame,
  options?: Uint8Array,
): number {
  const paddedBytes = (frame.bytes.length + 3) & ~3;
  const length = BlockBytes.enhanced + paddedBytes + (options?.length ?? 0);
  const at = made.reserve(length);
  frameBlock(made.view, at, Block.enhanced, length, littleEndian);
  made.view.setUint32(at + 8, interfaceId, littleEndian);
  writeFields(made.view, at + 12, stamp, frame, littleEndian);
  made.bytes.set(frame.bytes, at + 28);
  if (options !== undefined) made.bytes.set(options, at + 28 + paddedBytes);
  return at;
}

export function addSimpleBlock(made: Additions, littleEndian: boolean, { bytes, wireLength }: MadeFrame): void {
  const length = BlockBytes.simple + ((bytes.length + 3) & ~3);
  const at = made.reserve(length);
  frameBlock(made.view, at, Block.simple, length, littleEndian);
  made.view.setUint32(at + 8, wireLength, littleEndian);
  made.bytes.set(bytes, at + 12);
}
