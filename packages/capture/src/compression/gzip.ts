// biome-ignore lint/correctness/noNodejsModules: only the file entry, node.ts, reaches this.
import { createGunzip, type Gunzip } from 'node:zlib';
import { CaptureError } from '../format.ts';

/** Deflate expands about 1000 times at most, so this bounds what one step of inflating holds. */
const STEP_BYTES: number = 32 * 1024;

/** Takes one step at a time, because a piped stream discards what it has inflated when it meets a cut. */
class Inflater {
  readonly stream: Gunzip = createGunzip({ chunkSize: 128 * 1024 });
  private readonly inflated: Uint8Array[] = [];
  private failure: NodeJS.ErrnoException | undefined = undefined;
  private wake: (() => void) | undefined = undefined;

  constructor() {
    this.stream.on('data', (chunk: Uint8Array): number => this.inflated.push(chunk));
    this.stream.on('close', (): void => this.wake?.());
    this.stream.on('error', (error: Error): void => {
      this.failure = error;
    });
  }

  /** Returns how much of the piece it took. Without a piece, it ends the data. */
  async *step(piece?: Uint8Array): AsyncGenerator<Uint8Array, number> {
    const { stream } = this;
    const before = stream.bytesWritten;
    if (!stream.closed) {
      await new Promise<void>((resolve: () => void): void => {
        this.wake = resolve;
        if (piece === undefined) stream.end();
        else stream.write(piece, (): void => resolve());
      });
    }
    const takenBytes = stream.bytesWritten - before;
    yield* this.inflated.splice(0);
    if (this.failure?.code === 'Z_BUF_ERROR') throw new CaptureError('truncated: the gzip data ends early');
    if (this.failure !== undefined) throw new CaptureError(`the gzip data is corrupt (${this.failure.message})`);
    return takenBytes;
  }
}

/** zlib stops at zeros after a member, so the members after such padding take a new inflater. */
export async function* gunzip(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let inflater: Inflater | undefined;
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; ) {
        if (inflater === undefined && chunk[at] === 0) {
          at++;
          continue;
        }
        inflater ??= new Inflater();
        const piece = chunk.subarray(at, at + STEP_BYTES);
        const takenBytes = yield* inflater.step(piece);
        at += takenBytes;
        if (takenBytes === piece.length) continue;
        yield* inflater.step();
        inflater = undefined;
      }
    }
    if (inflater !== undefined) yield* inflater.step();
  } finally {
    inflater?.stream.destroy();
  }
}
