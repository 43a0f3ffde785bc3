import library from 'xz-decompress';
import { CaptureError } from '../format.ts';

const { XzReadableStream }: typeof library = library;
// Its lock lets one stream be open at a time, so a program that reads two captures in step would wait for ever.
Reflect.set(XzReadableStream, '_contextMutex', { acquire(): void {}, release(): void {} });

/** A stream ends in "YZ". */
const FOOTER_Y: number = 0x59;
const FOOTER_Z: number = 0x5a;
/** xz-embedded's codes for a dictionary, a filter or a check that it does not take. */
const UNSUPPORTED: RegExp = /error code [2346]$/;

/** The decoder stops after one stream and does not say where, so it gets no byte past a place where one could end. */
class Pieces {
  hasEnded: boolean = false;
  /** What the input threw, which is no fault of the xz data. */
  failure: unknown = undefined;
  private readonly chunks: AsyncIterator<Uint8Array>;
  private rest: Uint8Array = new Uint8Array(0);

  constructor(chunks: AsyncIterator<Uint8Array>) {
    this.chunks = chunks;
  }

  async next(): Promise<Uint8Array | undefined> {
    if (!(await this.fill())) return undefined;
    const { rest } = this;
    let at = rest.indexOf(FOOTER_Z);
    while (at > 0 && rest[at - 1] !== FOOTER_Y) at = rest.indexOf(FOOTER_Z, at + 1);
    const length = at < 0 ? rest.length : at + 1;
    this.rest = rest.subarray(length);
    return rest.subarray(0, length);
  }

  /** Steps over the zeros that may follow a stream. False at the end. */
  async findStream(): Promise<boolean> {
    while (await this.fill()) {
      const at = this.rest.findIndex((byte: number): boolean => byte !== 0);
      this.rest = this.rest.subarray(at < 0 ? this.rest.length : at);
      if (at >= 0) return true;
    }
    return false;
  }

  private async fill(): Promise<boolean> {
    try {
      while (this.rest.length === 0 && !this.hasEnded) {
        const { done, value } = await this.chunks.next();
        if (done) this.hasEnded = true;
        else this.rest = value;
      }
    } catch (error) {
      this.failure = error;
      throw error;
    }
    return !this.hasEnded;
  }
}

function failureOf(error: unknown, pieces: Pieces): unknown {
  if (pieces.failure !== undefined) return pieces.failure;
  if (pieces.hasEnded) return new CaptureError('truncated: the xz data ends early');
  if (!UNSUPPORTED.test(String(error))) return new CaptureError('the xz data is corrupt');
  return new CaptureError(
    'the xz data has an unsupported check, filter or dictionary size; decompress it first (xz -dc)',
  );
}

export async function* unxz(chunks: AsyncIterator<Uint8Array>): AsyncGenerator<Uint8Array> {
  const pieces = new Pieces(chunks);
  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const piece = await pieces.next();
    if (piece === undefined) controller.close();
    else controller.enqueue(piece);
  }
  while (await pieces.findStream()) {
    try {
      yield* new XzReadableStream(new ReadableStream<Uint8Array>({ pull }, { highWaterMark: 0 }));
    } catch (error) {
      throw failureOf(error, pieces);
    }
  }
}
