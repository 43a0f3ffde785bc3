import { Batch } from './batch.ts';
import { type FileFormat, isSameFormat } from './file-format.ts';
import { CaptureError, type Format, Timeline } from './format.ts';
import type { CaptureBatch } from './frames.ts';
import { describeNonCapture, formatOf, MAGIC_BYTES, SAMPLE_BYTES } from './identify.ts';
import { BATCH_BYTES, type Slab, SlabPool } from './slab.ts';

/** Turns a capture's bytes, cut anywhere, into batches. Poll until it gives nothing, then add more bytes or end it. */
export class CaptureReader {
  private readonly pool: SlabPool = new SlabPool();
  /** Starts at a record boundary, `consumedBytes` into the capture. */
  private slab: Slab = this.pool.take(0);
  private filledBytes: number = 0;
  private consumedBytes: number = 0;
  private packets: number = 0;
  private format: Format | undefined = undefined;
  private readonly timeline: Timeline = new Timeline();
  /** Of the latest batch. */
  private lastFile: FileFormat | undefined = undefined;

  /** Forgets what is left of one file, and takes the bytes that follow for the next. Time goes on. */
  startFile(): void {
    this.filledBytes = 0;
    this.consumedBytes = 0;
    this.packets = 0;
    this.format = undefined;
  }

  /** Copies in as much of the chunk as suits one batch, and returns how much that was. */
  write(chunk: Uint8Array): number {
    this.reserve(Math.min(this.filledBytes + chunk.length, BATCH_BYTES));
    const length = Math.min(chunk.length, this.slab.bytes.length - this.filledBytes);
    this.slab.bytes.set(chunk.subarray(0, length), this.filledBytes);
    this.filledBytes += length;
    return length;
  }

  /** The free part of the next batch's memory, to read straight into. The next call must be `fill`. */
  room(batchBytes: number = BATCH_BYTES): Uint8Array {
    this.reserve(batchBytes);
    return this.slab.bytes.subarray(this.filledBytes);
  }

  /** So many bytes of the `room` are now the capture's next. */
  fill(length: number): void {
    this.filledBytes += length;
  }

  /** The whole records so far. Throws at an invalid record, but only once those before it were given. */
  poll(): Batch | undefined {
    const { slab, filledBytes } = this;
    if (this.format?.hasEnded) this.format = undefined;
    if (filledBytes >= MAGIC_BYTES) this.format ??= formatOf(slab.view, this.timeline);
    const { format } = this;
    if (format === undefined) {
      if (filledBytes >= SAMPLE_BYTES) this.end();
      return undefined;
    }
    const length = format.problem === undefined ? format.scan(slab, filledBytes) : 0;
    if (length === 0) {
      if (format.problem !== undefined) throw new CaptureError(`${this.place(format)} ${format.problem}`);
      return format.hasEnded ? this.poll() : undefined;
    }
    this.slab = this.pool.take(filledBytes - length);
    this.slab.bytes.set(slab.bytes.subarray(length, filledBytes));
    this.filledBytes -= length;
    this.consumedBytes += length;
    this.packets += slab.count;
    const header = this.headerOf(format.file);
    this.lastFile = format.file;
    return new Batch(slab, this.pool, length, this.timeline.epochUs, format.file, header);
  }

  /** Throws unless the capture may end here. */
  end(): void {
    const { format, filledBytes } = this;
    if (format === undefined) throw new CaptureError(describeNonCapture(this.slab.bytes.subarray(0, filledBytes)));
    if (filledBytes === 0) return;
    throw new CaptureError(`truncated: ${this.place(format)} is cut off after ${filledBytes} of its bytes`);
  }

  private headerOf(file: FileFormat): Batch['header'] {
    if (file.kind !== 'pcap' || file === this.lastFile) return 'none';
    return this.lastFile !== undefined && isSameFormat(file, this.lastFile) ? 'repeated' : 'new';
  }

  private place(format: Format): string {
    return `${format.nameRecord(this.slab.view, this.filledBytes, this.packets)} at byte ${this.consumedBytes}`;
  }

  private reserve(wantedBytes: number): void {
    const sizeBytes = Math.max(wantedBytes, this.format?.neededBytes ?? 0);
    const old = this.slab;
    if (sizeBytes <= old.bytes.length) return;
    this.slab = this.pool.take(sizeBytes);
    this.slab.bytes.set(old.bytes.subarray(0, this.filledBytes));
    this.pool.give(old);
  }
}

/** Parses a whole, uncompressed capture. The batches hold copies, so `bytes` never changes. */
export function parseCapture(bytes: Uint8Array): CaptureBatch[] {
  const reader = new CaptureReader();
  const batches: CaptureBatch[] = [];
  for (let at = 0; at < bytes.length; ) {
    at += reader.write(bytes.subarray(at));
    for (let batch = reader.poll(); batch !== undefined; batch = reader.poll()) batches.push(batch);
  }
  reader.end();
  return batches;
}
