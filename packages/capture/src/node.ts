import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { CaptureError } from './errors.ts';
import type { CaptureReader } from './reader.ts';
import { type CaptureSource, feedFrom, type Input, named, Source } from './source.ts';

export type { CaptureSource };

const STDIN_FD: number = 0;
const GZIP_MAGIC_BYTES: number = 2;
/** Deflate expands about 1000 times at most, so this bounds what one step of inflating holds. */
const GZIP_STEP_BYTES: number = 32 * 1024;

function isGzip(start: Uint8Array): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

/** Takes one step at a time, because a piped stream discards what it has inflated when it meets a cut. */
async function* gunzip(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const stream = createGunzip({ chunkSize: 128 * 1024 });
  const inflated: Uint8Array[] = [];
  let failure: NodeJS.ErrnoException | undefined;
  let wake = (): void => {};
  stream.on('data', (chunk: Uint8Array): number => inflated.push(chunk));
  stream.on('close', (): void => wake());
  stream.on('error', (error: Error): void => {
    failure = error;
  });

  async function* step(piece: Uint8Array | undefined): AsyncGenerator<Uint8Array> {
    if (!stream.closed) {
      await new Promise<void>((resolve: () => void): void => {
        wake = resolve;
        if (piece === undefined) stream.end();
        else stream.write(piece, (): void => resolve());
      });
    }
    yield* inflated.splice(0);
    if (failure?.code === 'Z_BUF_ERROR') throw new CaptureError('truncated: the gzip data ends early');
    if (failure !== undefined) throw new CaptureError(`the gzip data is corrupt (${failure.message})`);
  }

  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += GZIP_STEP_BYTES) yield* step(chunk.subarray(at, at + GZIP_STEP_BYTES));
    }
    yield* step(undefined);
  } finally {
    stream.destroy();
  }
}

function fileInput(fd: number, sizeBytes: number | undefined): Input {
  let isOpen = true;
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
  function* chunksFrom(start: Uint8Array): Generator<Uint8Array> {
    for (let chunk = start; chunk.length > 0; chunk = readChunk(GZIP_STEP_BYTES)) yield chunk;
  }
  const input: Input = {
    sizeBytes,
    readBytes: 0,
    feed(reader: CaptureReader): boolean {
      const start = readChunk(GZIP_MAGIC_BYTES);
      if (isGzip(start)) {
        input.feed = feedFrom(gunzip(chunksFrom(start)));
      } else {
        reader.write(start);
        input.feed = (): boolean => reader.fill(read) > 0;
      }
      return true;
    },
    close(): void {
      isOpen = false;
      if (fd !== STDIN_FD) closeSync(fd);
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
    while (start.length < GZIP_MAGIC_BYTES) {
      const chunk = await next();
      if (chunk === undefined) break;
      start = Buffer.concat([start, chunk]);
    }
    yield* isGzip(start) ? gunzip(chunksFrom(start)) : chunksFrom(start);
  }
  const input: Input = {
    sizeBytes: undefined,
    readBytes: 0,
    feed: feedFrom(plainChunks()),
    close: (): void => void stream.destroy(),
  };
  return input;
}

function openStandardInput(): Input {
  const stats = fstatSync(STDIN_FD);
  if (stats.isFile() || stats.isDirectory()) return fileInput(STDIN_FD, stats.size);
  if (process.stdin.isTTY) throw new CaptureError('is a terminal; pipe a capture into it, or name a file');
  return streamInput(process.stdin);
}

function openPath(path: string): Input {
  // A blocking open or read of a FIFO could not be cancelled, so the event loop waits for its writer instead.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const stats = fstatSync(fd);
  if (stats.isFIFO()) return streamInput(new Socket({ fd, readable: true, writable: false }));
  return fileInput(fd, stats.isFile() ? stats.size : undefined);
}

/** Opens a pcap or pcapng file or FIFO, plain or gzipped, and checks its header. `-` is standard input. */
export async function openCapture(path: string): Promise<CaptureSource> {
  const name = path === '-' ? 'standard input' : path;
  let source: Source;
  try {
    source = new Source(name, path === '-' || path === '/dev/stdin' ? openStandardInput() : openPath(path));
  } catch (error) {
    throw named(name, error);
  }
  await source.checkHeader();
  return source;
}
