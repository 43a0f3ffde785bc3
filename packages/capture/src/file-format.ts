import { LinkType } from '@snf/packet';
import { Block, BYTE_ORDER_MAGIC } from './pcapng-blocks.ts';

export const PcapMagic = { micro: 0xa1b2c3d4, nano: 0xa1b23c4d, modified: 0xa1b2cd34 } as const;

function isPcapMagic(word: number): boolean {
  return word === PcapMagic.micro || word === PcapMagic.nano || word === PcapMagic.modified;
}

/** Whether the pcap magic number here is little-endian. Undefined if there is none. */
export function pcapOrderAt(view: DataView, at: number): boolean | undefined {
  if (isPcapMagic(view.getUint32(at, true))) return true;
  return isPcapMagic(view.getUint32(at, false)) ? false : undefined;
}

/** Reads 6 bytes. */
export function startsPcap(view: DataView, at: number): boolean {
  const littleEndian = pcapOrderAt(view, at);
  return littleEndian !== undefined && view.getUint16(at + 4, littleEndian) === 2;
}

/** Reads 12 bytes. */
export function startsPcapng(view: DataView, at: number): boolean {
  if (view.getUint32(at) !== Block.section) return false;
  return view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC || view.getUint32(at + 8, false) === BYTE_ORDER_MAGIC;
}

/** What a pcap file's header says about its records. */
export interface PcapHeader {
  readonly kind: 'pcap';
  readonly magic: number;
  readonly littleEndian: boolean;
  readonly lengthsMayBeSwapped: boolean;
  readonly snapLength: number;
  /** The link type, under bits that describe the FCS. */
  readonly linkWord: number;
}

export type FileFormat = PcapHeader | { readonly kind: 'pcapng' };

export const PCAPNG: FileFormat = { kind: 'pcapng' };

/** Whether the bytes of one's records mean the same in the other. */
export function haveSameRecords(a: PcapHeader, b: PcapHeader): boolean {
  return a.magic === b.magic && a.littleEndian === b.littleEndian && a.lengthsMayBeSwapped === b.lengthsMayBeSwapped;
}

export function isSameFormat(a: FileFormat, b: FileFormat): boolean {
  if (a.kind !== 'pcap' || b.kind !== 'pcap') return a.kind === b.kind;
  return haveSameRecords(a, b) && a.snapLength === b.snapLength && a.linkWord === b.linkWord;
}

/** Whether the frames of one mean the same in the other. Some link headers are in their file's byte order. */
export function haveSameFrames(a: PcapHeader, b: PcapHeader): boolean {
  const linkType = a.linkWord & 0xffff;
  const followsFile = linkType === LinkType.null || linkType === LinkType.nflog;
  return a.linkWord === b.linkWord && (!followsFile || a.littleEndian === b.littleEndian);
}

/** The format that holds the packets of both, and is as near to the first as it can be. */
export function commonFormat(first: FileFormat, second: FileFormat): FileFormat {
  if (first.kind !== 'pcap' || second.kind !== 'pcap' || !haveSameFrames(first, second)) return PCAPNG;
  return {
    ...first,
    magic: second.magic === PcapMagic.nano ? PcapMagic.nano : first.magic,
    snapLength: Math.max(first.snapLength, second.snapLength),
  };
}
