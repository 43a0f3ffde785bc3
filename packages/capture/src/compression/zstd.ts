import { ZSTDDecoder } from 'zstddec/stream';
import { CaptureError } from '../format.ts';

/** The part of libzstd's own interface that streaming takes. Pointers are offsets into `memory`. */
interface Libzstd {
  readonly memory: { readonly buffer: ArrayBuffer };
  malloc(bytes: number): number;
  free(pointer: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

const BUFFER_BYTES: number = 128 * 1024;
/** ZSTD_inBuffer and ZSTD_outBuffer are three words: a pointer, a size and a position. */
const CURSOR_BYTES: number = 12;
const WINDOW_TOO_LARGE: number = -16;
const REASONS: Readonly<Record<number, string>> = {
  10: 'something else follows a frame',
  22: 'wrong checksum',
  32: 'it needs a dictionary',
};

/** zstddec's own loop takes no asynchronous input and ignores libzstd's errors, so only its libzstd is used. */
async function load(): Promise<Libzstd> {
  const decoder = new ZSTDDecoder();
  const adopt = decoder._init;
  let library: Libzstd | undefined;
  decoder._init = (result: Parameters<typeof adopt>[0]): void => {
    adopt(result);
    library = result.instance.exports as unknown as Libzstd;
  };
  await decoder.init();
  if (library === undefined) throw new Error('zstddec/stream was initialised by another module');
  return library;
}

let loading: Promise<Libzstd> | undefined;

function failure(code: number): CaptureError {
  if (code === WINDOW_TOO_LARGE) {
    return new CaptureError('the zstd window is over the limit of 128 MiB; decompress it first (zstd -dc --long=31)');
  }
  return new CaptureError(`the zstd data is corrupt (${REASONS[-code] ?? `error ${-code}`})`);
}

export async function* unzstd(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  loading ??= load();
  const zstd = await loading;
  const context = zstd.ZSTD_createDCtx();
  const input = zstd.malloc(2 * (CURSOR_BYTES + BUFFER_BYTES));
  const output = input + CURSOR_BYTES + BUFFER_BYTES;
  // Memory may grow in any call, which detaches older views.
  const cursor = (at: number): Uint32Array => new Uint32Array(zstd.memory.buffer, at, 3);
  const buffer = (at: number): Uint8Array => new Uint8Array(zstd.memory.buffer, at + CURSOR_BYTES, BUFFER_BYTES);
  let wantedBytes = 1;
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; ) {
        // Offering only what it asks for ends each call at a block, so an error costs no block before it.
        const piece = chunk.subarray(at, at + Math.min(Math.max(wantedBytes, 1), BUFFER_BYTES));
        buffer(input).set(piece);
        cursor(input).set([input + CURSOR_BYTES, piece.length, 0]);
        let length: number;
        do {
          cursor(output).set([output + CURSOR_BYTES, BUFFER_BYTES, 0]);
          wantedBytes = zstd.ZSTD_decompressStream(context, output, input);
          if (wantedBytes < 0) throw failure(wantedBytes);
          length = cursor(output)[2];
          if (length > 0) yield buffer(output).slice(0, length);
        } while (length === BUFFER_BYTES && wantedBytes > 0);
        at += cursor(input)[2];
      }
    }
    if (wantedBytes > 0) throw new CaptureError('truncated: the zstd data ends early');
  } finally {
    zstd.free(input);
    zstd.ZSTD_freeDCtx(context);
  }
}
