import { isSupportedLinkType, linkTypeName } from '@snf/packet/internal';
import { type FileFormat, PcapMagic, startsPcap, startsPcapng } from './file-format.ts';
import { type Format, Limit, packetTooLarge, type Timeline } from './format.ts';
import type { Slab } from './slab.ts';

export enum HeaderBytes {
  file = 24,
  record = 16,
  /** What the modified variant adds to each record: an interface, a protocol and a packet type. */
  modification = 8,
}

export function recordHeaderBytesOf(magic: number): number {
  return HeaderBytes.record + (magic === PcapMagic.modified ? HeaderBytes.modification : 0);
}

export class PcapFormat implements Format {
  file!: FileFormat;
  hasEnded: boolean = false;
  neededBytes: number = HeaderBytes.file;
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
      if (end < HeaderBytes.file) return 0;
      this.problem = this.readFileHeader(view);
      if (this.problem !== undefined) return 0;
      this.hasHeader = true;
      at = HeaderBytes.file;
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
      if (captured > Limit.packetBytes) {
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
    const snapLength = view.getUint32(16, littleEndian) || Limit.packetBytes;
    const linkWord = view.getUint32(20, littleEndian);
    this.file = { kind: 'pcap', magic, littleEndian, lengthsMayBeSwapped, snapLength, linkWord };
    this.linkType = linkWord & 0xffff;
    if (isSupportedLinkType(this.linkType)) return undefined;
    const name = linkTypeName(this.linkType);
    const described = name.startsWith('link type') ? this.linkType : `${name} (${this.linkType})`;
    return `has the unsupported link type ${described}`;
  }
}
