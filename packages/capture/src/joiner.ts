import { Batch } from './batch.ts';
import { convertRecords, recordsFit, sectionHeader } from './convert.ts';
import { commonFormat, type FileFormat, haveSameFrames, haveSameRecords, isSameFormat } from './file-format.ts';
import type { CaptureBatch } from './frames.ts';
import { HeaderBytes } from './pcap.ts';
import type { Stretch } from './splice.ts';
import { pcapHeader } from './write-pcap.ts';

/** Makes one capture of batches that come from captures of different formats. */
export class Joiner {
  /** What is being written. */
  format: FileFormat | undefined;
  /** What would hold all that has come so far. */
  private needed: FileFormat | undefined;
  private source: FileFormat | undefined = undefined;
  private hasHeader: boolean = false;

  /** Without a format, the first batch gives it. */
  constructor(format?: FileFormat) {
    this.format = format;
    this.needed = format;
  }

  /** Whether every header so far agrees with the one that was written. */
  get isFormatEnough(): boolean {
    return this.format === undefined || this.needed === undefined || isSameFormat(this.format, this.needed);
  }

  /** The batch's output in `format`, or undefined if that would lose something. */
  join(batch: CaptureBatch): Uint8Array[] | undefined {
    if (!(batch instanceof Batch)) return [batch.output()];
    const pieces: Uint8Array[] = [];
    for (const stretch of batch.stretches()) {
      const joined = this.joinStretch(stretch);
      if (joined === undefined) return undefined;
      pieces.push(...joined);
    }
    return pieces;
  }

  /** A joiner for a new capture, whose format holds all that this one was given. */
  widened(): Joiner {
    return new Joiner(this.needed);
  }

  private joinStretch({ format: from, hasHeader, bytes: output }: Stretch): Uint8Array[] | undefined {
    const to = this.format ?? from;
    this.format = to;
    if (from !== this.source) this.needed = commonFormat(this.needed ?? from, from);
    this.source = from;
    if (from.kind === 'pcapng') return to.kind === 'pcapng' ? [output] : undefined;

    const records = hasHeader ? output.subarray(HeaderBytes.file) : output;
    const isFirst = !this.hasHeader;
    this.hasHeader = true;
    if (to.kind === 'pcapng') {
      const blocks = convertRecords(records, from, to);
      return isFirst || hasHeader ? [sectionHeader(from), blocks] : [blocks];
    }
    if (isSameFormat(from, to) && isFirst === hasHeader) return [output];
    if (!haveSameFrames(from, to) || (!this.isFormatEnough && !recordsFit(records, from, to))) return undefined;
    const converted = haveSameRecords(from, to) ? records : convertRecords(records, from, to);
    return isFirst ? [pcapHeader(to), converted] : [converted];
  }
}
