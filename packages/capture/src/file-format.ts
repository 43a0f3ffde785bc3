import { LinkType } from '@snf/packet';
import { PcapMagic } from './signatures.ts';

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
