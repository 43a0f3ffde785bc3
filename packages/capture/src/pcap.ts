import { isSupportedLinkType } from '@snf/packet/internal';
import { MAX_PACKET_BYTES, packetTooLarge, unsupportedLinkType } from './errors.ts';
import type { FileFormat } from './file-format.ts';
import type { Format, Timeline } from './format.ts';
import { PcapMagic, startsPcap, startsPcapng } from './signatures.ts';
import type { Slab } from './slab.ts';

export const FILE_HEADER_BYTES: number = 24;
export const RECORD_HEADER_BYTES: number = 16;
/** The modified variant adds an interface, a protocol and a packet type to each record. */
const MODIFIED_RECORD_HEADER_BYTES: number = 24;

export function recordHeaderBytesOf(magic: number): number {
  return magic === PcapMagic.modified ? MODIFIED_RECORD_HEADER_BYTES : RECORD_HEADER_BYTES;
}

export class PcapFormat implements Format {
  file!: FileFormat;
  hasEnded: boolean = false;
  neededBytes: number = FILE_HEADER_BYTES;
  problem: string | undefined = undefined;
  private readonly magic: number;
  private readonly timeline: Timeline;
  private readonly littleEndian: boolean;
  private readonly ticksPerUs: number;
  private readonly recordHeaderBytes: number;
  private hasHeader: boolean = false;
  private lengthsMayBeSwapped: boolean = false;
  private linkType: number = 0;

  constructor(magic: number, littleEndian: boolean, timeline: Timeline) {
    this.magic = magic;
    this.timeline = timeline;
    this.littleEndian = littleEndian;
    this.ticksPerUs = magic === PcapMagic.nano ? 1000 : 1;
    this.recordHeaderBytes = recordHeaderBytesOf(magic);
  }

  scan(slab: Slab, end: number): number {
    const { view } = slab;
    let at = 0;
    if (!this.hasHeader) {
      if (end < FILE_HEADER_BYTES) return 0;
      this.problem = this.readFileHeader(view);
      if (this.problem !== undefined) return 0;
      this.hasHeader = true;
      at = FILE_HEADER_BYTES;
    }
    const { littleEndian, ticksPerUs, recordHeaderBytes, timeline } = this;
    if (!timeline.hasEpoch && at + recordHeaderBytes <= end && !this.isFileHeader(view, at)) {
      const wholeUs = Math.floor(view.getUint32(at + 4, littleEndian) / ticksPerUs);
      timeline.epochUs = view.getUint32(at, littleEndian) * 1e6 + wholeUs;
      timeline.hasEpoch = true;
    }
    const { epochUs } = timeline;
    const { linkType, lengthsMayBeSwapped } = this;
    this.neededBytes = recordHeaderBytes;
    while (at + recordHeaderBytes <= end) {
      let captured = view.getUint32(at + 8, littleEndian);
      let wire = view.getUint32(at + 12, littleEndian);
      if ((captured === 0 || captured > wire) && this.isFileHeader(view, at)) {
        this.hasEnded = true;
        break;
      }
      if (lengthsMayBeSwapped && captured > wire) {
        captured = wire;
        wire = view.getUint32(at + 8, littleEndian);
      }
      if (captured > MAX_PACKET_BYTES) {
        this.problem = packetTooLarge(captured);
        break;
      }
      const next = at + recordHeaderBytes + captured;
      if (next > end) {
        this.neededBytes = next - at;
        break;
      }
      const index = slab.add(at, next, at + recordHeaderBytes, captured, wire, linkType);
      slab.timesUs[index] =
        view.getUint32(at, littleEndian) * 1e6 - epochUs + view.getUint32(at + 4, littleEndian) / ticksPerUs;
      at = next;
    }
    if (slab.count > 0) timeline.lastTimeUs = slab.timesUs[slab.count - 1];
    return at;
  }

  nameRecord(_view: DataView, _presentBytes: number, packets: number): string {
    return this.hasHeader ? `packet ${packets + 1}` : 'the file header';
  }

  /** A packet's timestamp can look like a magic number and a version, but a file header has no sensible lengths. */
  private isFileHeader(view: DataView, at: number): boolean {
    const captured = view.getUint32(at + 8, this.littleEndian);
    if (captured > 0 && captured <= view.getUint32(at + 12, this.littleEndian)) return false;
    return startsPcap(view, at) || startsPcapng(view, at);
  }

  private readFileHeader(view: DataView): string | undefined {
    const major = view.getUint16(4, this.littleEndian);
    const minor = view.getUint16(6, this.littleEndian);
    if (major !== 2) return `has the unsupported pcap version ${major}.${minor}`;
    // Writers before version 2.4 disagreed on the order of a record's two lengths.
    this.lengthsMayBeSwapped = minor < 4;
    const { magic, littleEndian, lengthsMayBeSwapped } = this;
    const snapLength = view.getUint32(16, littleEndian) || MAX_PACKET_BYTES;
    const linkWord = view.getUint32(20, littleEndian);
    this.file = { kind: 'pcap', magic, littleEndian, lengthsMayBeSwapped, snapLength, linkWord };
    this.linkType = linkWord & 0xffff;
    return isSupportedLinkType(this.linkType) ? undefined : `has the ${unsupportedLinkType(this.linkType)}`;
  }
}
