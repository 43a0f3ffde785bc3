import type { FileFormat } from './file-format.ts';
import { CaptureError } from './format.ts';
import type { CaptureBatch } from './frames.ts';
import { CaptureReader } from './reader.ts';

export interface CaptureSource {
  readonly name: string;
  /** The size of the input as it is stored, compressed or not, if all of it is regular files. */
  readonly sizeBytes: number | undefined;
  /** How much of `sizeBytes` has been read. */
  readonly readBytes: number;
  /** How each file starts. Undefined for a pipe whose turn has not come. */
  readonly formats?: readonly (FileFormat | undefined)[];
  /**
   * The next batch, which may hold no frame; undefined at the end. Every whole packet before a cut or a corrupt
   * record is given first, as are the files that follow, and the call after that rejects with a CaptureError.
   */
  read(): Promise<CaptureBatch | undefined>;
  /**
   * From now on another thread reads a large file's next batch while the last is in use. That pays if the caller has
   * work to do on each, and a core is free.
   */
  readAhead?(): void;
  /** Releases the input. A pending `read` gives undefined. */
  close(): void;
}

/** Where a capture's bytes come from. */
export interface Input {
  readBytes: number;
  /** Gives the reader more bytes. False at the end. */
  feed(reader: CaptureReader): boolean | Promise<boolean>;
  /** Starts a `feed` on another thread, if that is worth it. It never fails: the next `feed` meets any end or error. */
  feedAhead?(reader: CaptureReader): Promise<void> | undefined;
  close(): void;
}

/** One of the files of a source. It is opened in its turn, so there may be any number. */
export interface Part {
  readonly name: string;
  readonly sizeBytes?: number | undefined;
  /** Whether it can be opened more than once. */
  readonly isRepeatable?: boolean;
  open(): Input;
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
  readonly sizeBytes: number | undefined;
  readonly formats: (FileFormat | undefined)[];
  private readonly parts: readonly Part[];
  private readonly reader: CaptureReader = new CaptureReader();
  private readonly faults: CaptureError[] = [];
  private index: number = 0;
  private input: Input | undefined = undefined;
  private earlierBytes: number = 0;
  private peeked: CaptureBatch | undefined = undefined;
  /** Overlapping reads take turns. After a failure this stays rejected, and so does every later read. */
  private lastRead: Promise<CaptureBatch | undefined> = Promise.resolve(undefined);
  private isClosed: boolean = false;
  private readsAhead: boolean = false;
  /** Until it settles, the reader is the input's. */
  private feeding: Promise<void> | undefined = undefined;

  constructor(parts: readonly Part[]) {
    this.name = parts.length === 1 ? parts[0].name : `${parts[0].name} and ${parts.length - 1} more`;
    this.parts = parts;
    this.formats = parts.map((): undefined => undefined);
    const sum = parts.reduce((bytes: number, { sizeBytes = Number.NaN }: Part): number => bytes + sizeBytes, 0);
    this.sizeBytes = Number.isNaN(sum) ? undefined : sum;
  }

  get readBytes(): number {
    return this.earlierBytes + (this.input?.readBytes ?? 0);
  }

  /** Reads the first batch ahead, so that a bad file header is refused before any work starts. */
  async checkHeader(): Promise<void> {
    try {
      this.peeked = await this.nextOfPart();
    } catch (error) {
      this.close();
      throw named(this.parts[0].name, error);
    }
  }

  read(): Promise<CaptureBatch | undefined> {
    this.lastRead = this.lastRead.then((): Promise<CaptureBatch | undefined> => this.next());
    return this.lastRead;
  }

  readAhead(): void {
    this.readsAhead = true;
  }

  close(): void {
    this.isClosed = true;
    this.closeInput();
  }

  /** A fault ends its own file only: one file of a ring buffer that was cut must not cost the others. */
  private async next(): Promise<CaptureBatch | undefined> {
    for (; !this.isClosed && this.index < this.parts.length; this.index++) {
      try {
        const batch = this.peeked ?? (await this.nextOfPart());
        this.peeked = undefined;
        if (batch !== undefined) return batch;
      } catch (error) {
        if (!this.isClosed) this.noteFault(named(this.parts[this.index].name, error));
      }
      this.closeInput();
      this.reader.startFile();
    }
    if (this.isClosed || this.faults.length === 0) return undefined;
    if (this.faults.length === 1) throw this.faults[0];
    throw new CaptureError(this.faults.map(({ message }: CaptureError): string => message).join('; '));
  }

  private async nextOfPart(): Promise<CaptureBatch | undefined> {
    this.input ??= this.parts[this.index].open();
    const { input, reader, feeding } = this;
    this.feeding = undefined;
    if (feeding !== undefined) await feeding;
    while (!this.isClosed) {
      const batch = reader.poll();
      if (batch !== undefined) {
        this.formats[this.index] ??= batch.format;
        if (this.readsAhead) this.feeding = input.feedAhead?.(reader);
        return batch;
      }
      if (await input.feed(reader)) continue;
      reader.end();
      break;
    }
    return undefined;
  }

  private noteFault(error: unknown): void {
    if (!(error instanceof CaptureError)) {
      this.close();
      throw error;
    }
    this.faults.push(error);
  }

  private closeInput(): void {
    this.earlierBytes = this.readBytes;
    this.input?.close();
    this.input = undefined;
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
    readBytes: 0,
    feed: feedFrom(iterator),
    close: (): void => void iterator.return(),
  };
  return new Source([{ name, open: (): Input => input }]);
}
