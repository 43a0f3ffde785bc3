import { randomBytes } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { CheckpointSink } from '@snf/core';
import { causeOf } from '@snf/host';
import { type JournalExtent, journalName } from './manifest.ts';

/** A journal is a row of blocks: u32 LE length of the body, u32 LE kind, body. */
const HEADER_BYTES: number = 8;
const MAX_UNWRITTEN_BYTES: number = 16 * 2 ** 20;

export enum BlockKind {
  /** Deltas as the logging protocol has them. A flow's last one counts. */
  deltas = 1,
  /** What admission knew of each flow when the service stopped. */
  standings = 2,
  /** Deltas of the shared keys. A slot's last one counts. */
  shared = 3,
}

/** A file that only grows, so that a crash cannot harm the part that a checkpoint holds. */
export class Journal implements CheckpointSink {
  bytes: number = 0;
  /** Undefined until the first `sync`. */
  synced: JournalExtent | undefined = undefined;
  private readonly name: string;
  private readonly path: string;
  private readonly file: FileHandle;
  private readonly handleRoom: () => void;
  private checksum: number = 0;
  private writtenBytes: number = 0;
  private writing: Promise<void> = Promise.resolve();
  private error: unknown = undefined;

  static async create(folder: string, lane: number, handleRoom: () => void): Promise<Journal> {
    const name = journalName(lane, randomBytes(6).toString('hex'));
    return new Journal(name, join(folder, name), await open(join(folder, name), 'ax', 0o600), handleRoom);
  }

  private constructor(name: string, path: string, file: FileHandle, handleRoom: () => void) {
    this.name = name;
    this.path = path;
    this.file = file;
    this.handleRoom = handleRoom;
  }

  get hasRoom(): boolean {
    return this.bytes - this.writtenBytes < MAX_UNWRITTEN_BYTES;
  }

  get hasFailed(): boolean {
    return this.error !== undefined;
  }

  /** `body` must not change. A failure shows in `sync`. */
  write(body: Uint8Array, kind: BlockKind = BlockKind.deltas): void {
    // Node's crc32 starts over at an empty buffer.
    if (body.length === 0) return;
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt32LE(body.length, 0);
    header.writeUInt32LE(kind, 4);
    this.checksum = crc32(body, crc32(header, this.checksum));
    this.bytes += HEADER_BYTES + body.length;
    this.writing = this.writing.then(() => this.append(header, body));
  }

  /** Resolves once all that was written would outlast a power cut. */
  async sync(): Promise<void> {
    const extent = { name: this.name, bytes: this.bytes, crc32: this.checksum };
    await this.writing;
    if (this.hasFailed) throw this.error;
    await this.file.datasync();
    this.synced = extent;
  }

  /** Gives back the room that no checkpoint can hold. */
  async close(): Promise<void> {
    await this.writing;
    if (this.synced !== undefined) await this.file.truncate(this.synced.bytes).catch(() => {});
    await this.file.close().catch(() => {});
    if (this.synced === undefined) await rm(this.path).catch(() => {});
  }

  private async append(header: Uint8Array, body: Uint8Array): Promise<void> {
    try {
      if (!this.hasFailed) await this.appendWhole(header, body);
    } catch (error) {
      this.error = error;
    }
    this.writtenBytes += header.length + body.length;
    this.handleRoom();
  }

  private async appendWhole(header: Uint8Array, body: Uint8Array): Promise<void> {
    const { bytesWritten } = await this.file.writev([header, body]);
    // A write that fills the disk is short. The next one says why.
    if (bytesWritten < header.length + body.length) {
      await this.file.appendFile(Buffer.concat([header, body]).subarray(bytesWritten));
    }
  }
}

/** Gives each block, and then throws if the journal turns out to be damaged. */
export async function readJournal(
  folder: string,
  { name, bytes, crc32: expected }: JournalExtent,
  take: (kind: BlockKind, body: DataView) => void,
): Promise<void> {
  const file = await open(join(folder, name)).catch((error) => {
    throw new Error(`${name} cannot be read: ${causeOf(error)}`);
  });
  try {
    const { size } = await file.stat();
    if (size < bytes) throw new Error(`${name} is cut short, to ${size} of ${bytes} bytes`);
    let checksum = 0;
    let at = 0;
    const read = async (length: number): Promise<DataView> => {
      if (length === 0 || at + length > bytes) throw new Error(`${name} is damaged: a block has a wrong length`);
      const buffer = Buffer.allocUnsafeSlow(length);
      await file.read(buffer, 0, length, at);
      at += length;
      checksum = crc32(buffer, checksum);
      return new DataView(buffer.buffer);
    };
    while (at < bytes) {
      const header = await read(HEADER_BYTES);
      take(header.getUint32(4, true), await read(header.getUint32(0, true)));
    }
    if (checksum !== expected) throw new Error(`${name} is damaged: its checksum is wrong`);
  } finally {
    await file.close();
  }
}
