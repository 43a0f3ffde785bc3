import { CaptureError } from './errors.ts';
import type { CaptureBatch } from './frames.ts';
import { CaptureReader } from './reader.ts';

export interface CaptureSource {
  readonly name: string;
  /** The size of a regular file as it is stored, compressed or not. */
  readonly sizeBytes: number | undefined;
  /** How much of `sizeBytes` has been read. */
  readonly readBytes: number;
  /**
   * The next batch, which may hold no frame; undefined at the end. Every whole packet before a cut or a corrupt
   * record is given first, and the call after that rejects with a CaptureError.
   */
  read(): Promise<CaptureBatch | undefined>;
  /** Releases the input. A pending `read` gives undefined. */
  close(): void;
}

/** Where a capture's bytes come from. */
export interface Input {
  readonly sizeBytes: number | undefined;
  readBytes: number;
  /** Gives the reader more bytes. False at the end. */
  feed(reader: CaptureReader): boolean | Promise<boolean>;
  close(): void;
}

/** An `Input.feed` that copies chunks of any size into the reader. */
export function feedFrom(chunks: AsyncIterator<Uint8Array> | Iterator<Uint8Array>): Input['feed'] {
  let rest: Uint8Array = new Uint8Array(0);
  return async (reader: CaptureReader): Promise<boolean> => {
    if (rest.length === 0) {
      const next = await chunks.next();
      if (next.done) return false;
      rest = next.value;
    }
    rest = rest.subarray(reader.write(rest));
    return true;
  };
}

export class Source implements CaptureSource {
  readonly name: string;
  private readonly input: Input;
  private readonly reader: CaptureReader = new CaptureReader();
  private peeked: CaptureBatch | undefined = undefined;
  /** Overlapping reads take turns. After a failure this stays rejected, and so does every later read. */
  private lastRead: Promise<CaptureBatch | undefined> = Promise.resolve(undefined);
  private isClosed: boolean = false;

  constructor(name: string, input: Input) {
    this.name = name;
    this.input = input;
  }

  get sizeBytes(): number | undefined {
    return this.input.sizeBytes;
  }

  get readBytes(): number {
    return this.input.readBytes;
  }

  /** Reads the first batch ahead, so that a bad file header is refused before any work starts. */
  async checkHeader(): Promise<void> {
    this.peeked = await this.read();
  }

  read(): Promise<CaptureBatch | undefined> {
    this.lastRead = this.lastRead.then((): Promise<CaptureBatch | undefined> => this.next());
    return this.lastRead;
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.input.close();
  }

  private async next(): Promise<CaptureBatch | undefined> {
    try {
      while (!this.isClosed) {
        const batch = this.peeked ?? this.reader.poll();
        this.peeked = undefined;
        if (batch !== undefined) return batch;
        if (await this.input.feed(this.reader)) continue;
        this.reader.end();
        this.close();
      }
    } catch (error) {
      if (this.isClosed) return undefined;
      this.close();
      throw named(this.name, error);
    }
    return undefined;
  }
}

const SYSTEM_ERRORS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  ENOTDIR: 'no such file',
  EACCES: 'permission denied',
  EISDIR: 'is a directory, not a capture',
};

/** Puts the file's name on a parser's or the system's error. Any other error is a bug, and passes unchanged. */
export function named(name: string, error: unknown): unknown {
  if (error instanceof CaptureError) return new CaptureError(`${name}: ${error.message}`);
  if (!(error instanceof Error && 'syscall' in error && 'code' in error)) return error;
  const reason = SYSTEM_ERRORS[String(error.code)] ?? `cannot be read (${error.message})`;
  return new CaptureError(`${name}: ${reason}`, { cause: error });
}

/** A source over the chunks of an uncompressed capture. They are copied, and taken only as they are needed. */
export function sourceOf(name: string, chunks: Iterable<Uint8Array>): CaptureSource {
  function* counted(): Generator<Uint8Array, void> {
    for (const chunk of chunks) {
      input.readBytes += chunk.length;
      yield chunk;
    }
  }
  const iterator = counted();
  const input: Input = {
    sizeBytes: undefined,
    readBytes: 0,
    feed: feedFrom(iterator),
    close: (): void => void iterator.return(),
  };
  return new Source(name, input);
}
