import { closeSync, constants, fstatSync, openSync, read as readAsync, readSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { gunzip } from './compression/gzip.ts';
import type { FileFormat } from './file-format.ts';
import { CaptureError } from './format.ts';
import type { CaptureReader } from './reader.ts';
import { type CaptureSource, feedFrom, type Input, named, type Part, Source } from './source.ts';

export type { CaptureSource, FileFormat };

const STDIN_FD: number = 0;
const CHUNK_BYTES: number = 64 * 1024;
/**
 * A hand-over between threads costs as much as reading a small batch. A larger one is slow to write again in a virtual
 * machine, where Linux caches it in blocks of memory that it has handed back to the host.
 */
const AHEAD_BATCH_BYTES: number = 512 * 1024;
/** A small file is not worth a thread. */
const AHEAD_AFTER_BYTES: number = 4 * 1024 * 1024;

/** Fewer than any capture has, and enough for every signature here. */
const SIGNATURE_BYTES: number = 4;

/** Gives all that it can decode, and then throws CaptureError if the data is cut or corrupt. */
type Decompressor = (chunks: AsyncGenerator<Uint8Array>) => AsyncGenerator<Uint8Array>;

const ZSTD_MAGIC: number = 0xfd2fb528;
/** With any value in its lowest four bits. pzstd starts with one. */
const ZSTD_SKIPPABLE_MAGIC: number = 0x184d2a50;
const XZ_MAGIC: number = 0x587a37fd;

// The libraries are loaded only for a file that needs them.
async function* unzstd(chunks: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield* (await import('./compression/zstd.ts')).unzstd(chunks);
}

async function* unxz(chunks: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield* (await import('./compression/xz.ts')).unxz(chunks);
}

function decompressorFor(start: Uint8Array): Decompressor | undefined {
  if (start[0] === 0x1f && start[1] === 0x8b) return gunzip;
  if (start.length < SIGNATURE_BYTES) return undefined;
  const magic = new DataView(start.buffer, start.byteOffset).getUint32(0, true);
  if (magic === ZSTD_MAGIC || (magic & ~0xf) === ZSTD_SKIPPABLE_MAGIC) return unzstd;
  return magic === XZ_MAGIC ? unxz : undefined;
}

/** Lets a decompressor free its memory. What it still has to say concerns nobody. */
function release(chunks: AsyncGenerator<Uint8Array>): void {
  chunks.return(undefined).catch((): void => {});
}

function fileInput(fd: number): Input {
  let isOpen = true;
  let isReadingAhead = false;
  let plain: AsyncGenerator<Uint8Array> | undefined;
  function read(room: Uint8Array): number {
    // Inflating may still be under way after a close, when the descriptor can belong to another file.
    const length = isOpen ? readSync(fd, room, 0, room.length, null) : 0;
    input.readBytes += length;
    return length;
  }
  function readChunk(length: number): Uint8Array {
    const chunk = new Uint8Array(length);
    return chunk.subarray(0, read(chunk));
  }
  async function* chunksFrom(start: Uint8Array): AsyncGenerator<Uint8Array> {
    for (let chunk = start; chunk.length > 0; chunk = readChunk(CHUNK_BYTES)) yield chunk;
  }
  function feedPlain(reader: CaptureReader): boolean {
    const length = read(reader.room());
    reader.fill(length);
    return length > 0;
  }
  function closeIfUnused(): void {
    if (!isOpen && !isReadingAhead && fd !== STDIN_FD) closeSync(fd);
  }
  const input: Input = {
    readBytes: 0,
    feed(reader: CaptureReader): boolean {
      const start = readChunk(SIGNATURE_BYTES);
      plain = decompressorFor(start)?.(chunksFrom(start));
      if (plain !== undefined) {
        input.feed = feedFrom(plain);
      } else {
        reader.write(start);
        input.feed = feedPlain;
      }
      return true;
    },
    feedAhead(reader: CaptureReader): Promise<void> | undefined {
      if (plain !== undefined || input.readBytes < AHEAD_AFTER_BYTES) return undefined;
      const room = reader.room(AHEAD_BATCH_BYTES);
      isReadingAhead = true;
      return new Promise((resolve: () => void): void => {
        readAsync(fd, room, 0, room.length, null, (error: Error | null, length: number): void => {
          if (error === null) {
            reader.fill(length);
            input.readBytes += length;
          }
          isReadingAhead = false;
          closeIfUnused();
          resolve();
        });
      });
    },
    close(): void {
      isOpen = false;
      if (plain !== undefined) release(plain);
      closeIfUnused();
    },
  };
  return input;
}

function streamInput(stream: Readable): Input {
  const iterator: AsyncIterator<Uint8Array> = stream[Symbol.asyncIterator]();
  async function next(): Promise<Uint8Array | undefined> {
    const { done, value } = await iterator.next();
    if (done) return undefined;
    input.readBytes += value.length;
    return value;
  }
  async function* chunksFrom(start: Uint8Array): AsyncGenerator<Uint8Array> {
    for (let chunk: Uint8Array | undefined = start; chunk !== undefined; chunk = await next()) yield chunk;
  }
  async function* plainChunks(): AsyncGenerator<Uint8Array> {
    let start: Uint8Array = new Uint8Array(0);
    while (start.length < SIGNATURE_BYTES) {
      const chunk = await next();
      if (chunk === undefined) break;
      start = Buffer.concat([start, chunk]);
    }
    yield* decompressorFor(start)?.(chunksFrom(start)) ?? chunksFrom(start);
  }
  const plain = plainChunks();
  const input: Input = {
    readBytes: 0,
    feed: feedFrom(plain),
    close(): void {
      stream.destroy();
      release(plain);
    },
  };
  return input;
}

function openStandardInput(): Input {
  const stats = fstatSync(STDIN_FD);
  if (stats.isFile() || stats.isDirectory()) return fileInput(STDIN_FD);
  if (process.stdin.isTTY) throw new CaptureError('is a terminal; pipe a capture into it, or name a file');
  return streamInput(process.stdin);
}

function openPath(path: string): Input {
  // A blocking open or read of a FIFO could not be cancelled, so the event loop waits for its writer instead.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const stats = fstatSync(fd);
  if (stats.isFIFO()) return streamInput(new Socket({ fd, readable: true, writable: false }));
  return fileInput(fd);
}

function isStandardInput(path: string): boolean {
  return path === '-' || path === '/dev/stdin';
}

function partOf(path: string): Part {
  const name = path === '-' ? 'standard input' : path;
  try {
    const isShared = isStandardInput(path);
    const stats = isShared ? fstatSync(STDIN_FD) : statSync(path);
    return {
      name,
      sizeBytes: stats.isFile() ? stats.size : undefined,
      isRepeatable: !isShared && (stats.isFile() || stats.isDirectory()),
      open: (): Input => (isShared ? openStandardInput() : openPath(path)),
    };
  } catch (error) {
    throw named(name, error);
  }
}

/** A pipe cannot be read twice, so it is left alone until its turn. */
async function lookAhead(part: Part): Promise<FileFormat | undefined> {
  if (!part.isRepeatable) return undefined;
  const source = new Source([part]);
  await source.checkHeader();
  source.close();
  return source.formats[0];
}

/**
 * Opens pcap or pcapng files or FIFOs as one input, and checks the headers. Each may be compressed with gzip, zstd or
 * xz. `-` is standard input.
 */
export async function openCapture(paths: string | readonly string[]): Promise<CaptureSource> {
  const list = [paths].flat();
  if (list.length === 0) throw new CaptureError('no capture was named');
  if (list.filter(isStandardInput).length > 1) throw new CaptureError('standard input can be read only once');
  const parts = list.map(partOf);
  const source = new Source(parts);
  for (let index = 1; index < parts.length; index++) source.formats[index] = await lookAhead(parts[index]);
  await source.checkHeader();
  return source;
}
