import { isSupportedLinkType } from '@snf/packet/internal';
import { MAX_PACKET_BYTES, packetTooLarge, unsupportedLinkType } from './errors.ts';
import type { Format } from './format.ts';
import type { Slab } from './slab.ts';

export const PcapMagic = { micro: 0xa1b2c3d4, nano: 0xa1b23c4d, modified: 0xa1b2cd34 } as const;
export const FILE_HEADER_BYTES: number = 24;
export const RECORD_HEADER_BYTES: number = 16;
/** The modified variant adds an interface, a protocol and a packet type to each record. */
const MODIFIED_RECORD_HEADER_BYTES: number = 24;

export class PcapFormat implements Format {
  epochUs: number = 0;
  neededBytes: number = FILE_HEADER_BYTES;
  problem: string | undefined = undefined;
  private readonly littleEndian: boolean;
  private readonly ticksPerUs: number;
  private readonly recordHeaderBytes: number;
  private hasHeader: boolean = false;
  private hasEpoch: boolean = false;
  private lengthsMayBeSwapped: boolean = false;
  private linkType: number = 0;

  constructor(magic: number, littleEndian: boolean) {
    this.littleEndian = littleEndian;
    this.ticksPerUs = magic === PcapMagic.nano ? 1000 : 1;
    this.recordHeaderBytes = magic === PcapMagic.modified ? MODIFIED_RECORD_HEADER_BYTES : RECORD_HEADER_BYTES;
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
    const { littleEndian, ticksPerUs, recordHeaderBytes } = this;
    if (!this.hasEpoch && at + recordHeaderBytes <= end) {
      const wholeUs = Math.floor(view.getUint32(at + 4, littleEndian) / ticksPerUs);
      this.epochUs = view.getUint32(at, littleEndian) * 1e6 + wholeUs;
      this.hasEpoch = true;
    }
    const { epochUs, linkType, lengthsMayBeSwapped } = this;
    this.neededBytes = recordHeaderBytes;
    while (at + recordHeaderBytes <= end) {
      let captured = view.getUint32(at + 8, littleEndian);
      let wire = view.getUint32(at + 12, littleEndian);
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
    return at;
  }

  nameRecord(_view: DataView, _presentBytes: number, packets: number): string {
    return this.hasHeader ? `packet ${packets + 1}` : 'the file header';
  }

  private readFileHeader(view: DataView): string | undefined {
    const major = view.getUint16(4, this.littleEndian);
    const minor = view.getUint16(6, this.littleEndian);
    if (major !== 2) return `has the unsupported pcap version ${major}.${minor}`;
    // Writers before version 2.4 disagreed on the order of a record's two lengths.
    this.lengthsMayBeSwapped = minor < 4;
    // The word's upper bits describe the FCS.
    this.linkType = view.getUint32(20, this.littleEndian) & 0xffff;
    return isSupportedLinkType(this.linkType) ? undefined : `has the ${unsupportedLinkType(this.linkType)}`;
  }
}
