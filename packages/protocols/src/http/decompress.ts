import { brotliDecompressSync, constants, inflateRawSync } from 'node:zlib';
import { HTTP_LIMITS } from './limits.ts';
import { isWhitespace, joined, NO_BYTES } from './text.ts';

export interface Decompressed {
  readonly bytes: Uint8Array;
  /** Why more input would give nothing more. */
  readonly failure?: 'httpInflatedTooLong' | 'httpBadCompression';
}

interface Attempt extends Decompressed {
  /** How much input was read. */
  readonly used: number;
}

/** Unless it `mustEnd`, a stream that breaks off is no error. */
type Codec = (input: Uint8Array, maxOutputLength: number, mustEnd: boolean) => unknown;

const DEFLATE: Codec = (input, maxOutputLength, mustEnd) => {
  const finishFlush = mustEnd ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
  return inflateRawSync(input, { info: true, maxOutputLength, finishFlush });
};

const BROTLI: Codec = (input, maxOutputLength, mustEnd) => {
  const finishFlush = mustEnd ? constants.BROTLI_OPERATION_FINISH : constants.BROTLI_OPERATION_FLUSH;
  const options = { info: true, maxOutputLength, finishFlush };
  return brotliDecompressSync(withSmallWindow(input), options);
};

/**
 * The decoder fills its window, of up to 16 MB, before it gives any output. One that just holds all the output that we
 * take decodes it alike. RFC 7932, 9.1: after a first bit of 1, three bits give the window's bits less 17.
 */
function withSmallWindow(input: Uint8Array): Uint8Array {
  const enough = Math.floor(Math.log2(HTTP_LIMITS.inflatedBytes)) + 1 - 17;
  if ((input[0] & 1) === 0 || ((input[0] >> 1) & 7) <= enough) return input;
  return joined(Uint8Array.of((input[0] & 0xf1) | (enough << 1)), input.subarray(1));
}

/** Text hardly ever passes for so many bytes of a stream that has no magic number. */
const PROOF_BYTES = 32;
const GZIP_TRAILER_BYTES = 8;
const MAX_GZIP_MEMBERS = 16;

/**
 * Takes one compression off the start of a body, or gives `undefined` if it has none. The format is told by content,
 * since servers mislabel it, and checksums are ignored, as some browsers do. More input only ever adds to the output.
 */
export function decompress(input: Uint8Array, mayBeBrotli: boolean, isWhole: boolean): Decompressed | undefined {
  if (input.length < PROOF_BYTES + 2 && !isWhole) return { bytes: NO_BYTES };
  if (isGzip(input)) return gunzip(input);
  return (
    (isZlib(input) ? ifProven(DEFLATE, input.subarray(2)) : undefined) ??
    (mayBeBrotli ? ifProven(BROTLI, input) : undefined) ??
    unlessText(input, ifProven(DEFLATE, input))
  );
}

/** JSON starts as a deflate block does, and can get far before it fails. */
function unlessText(input: Uint8Array, result: Decompressed | undefined): Decompressed | undefined {
  const isText = input
    .subarray(0, 2 * PROOF_BYTES)
    .every((byte) => byte < 0x7f && (byte >= 0x20 || isWhitespace(byte)));
  return isText && result?.failure === 'httpBadCompression' ? undefined : result;
}

function isGzip(input: Uint8Array): boolean {
  return input[0] === 0x1f && input[1] === 0x8b && input[2] === 8;
}

function isZlib(input: Uint8Array): boolean {
  return (input[0] & 0x8f) === 8 && ((input[0] << 8) | input[1]) % 31 === 0;
}

function gunzip(input: Uint8Array): Decompressed {
  let bytes = NO_BYTES;
  let rest = input;
  for (let member = 0; isGzip(rest); member++) {
    if (member === MAX_GZIP_MEMBERS) return { bytes, failure: 'httpBadCompression' };
    rest = rest.subarray(gzipHeaderBytes(rest));
    const room = HTTP_LIMITS.inflatedBytes - bytes.length;
    const result = salvaged(DEFLATE, rest, room, attempt(DEFLATE, rest, room));
    bytes = member === 0 ? result.bytes : joined(bytes, result.bytes);
    if (result.failure) return { bytes, failure: result.failure };
    rest = rest.subarray(result.used + GZIP_TRAILER_BYTES);
  }
  return { bytes };
}

/** RFC 1952, 2.3. At least the input's length, if the header is not whole. */
function gzipHeaderBytes(input: Uint8Array): number {
  const [HAS_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT] = [2, 4, 8, 16];
  const flags = input[3];
  let at = 10;
  if (flags & HAS_EXTRA) at += 2 + (input[at] | (input[at + 1] << 8));
  if (flags & HAS_NAME) at = input.indexOf(0, at) + 1 || input.length;
  if (flags & HAS_COMMENT) at = input.indexOf(0, at) + 1 || input.length;
  return flags & HAS_CRC ? at + 2 : at;
}

function ifProven(codec: Codec, input: Uint8Array): Decompressed | undefined {
  const room = HTTP_LIMITS.inflatedBytes;
  const isShort = input.length < PROOF_BYTES;
  const whole = attempt(codec, input, room, isShort);
  if (!whole.failure) {
    const hasEndedEarly = whole.used < Math.min(PROOF_BYTES, input.length - GZIP_TRAILER_BYTES);
    return hasEndedEarly ? undefined : whole;
  }
  const isBadFromStart =
    whole.failure === 'httpBadCompression' &&
    (isShort || attempt(codec, input.subarray(0, PROOF_BYTES), room).failure === 'httpBadCompression');
  return isBadFromStart ? undefined : salvaged(codec, input, room, whole);
}

/** The library gives no output when it fails, but a browser shows what came before: bisects for the longest good start. */
function salvaged(codec: Codec, input: Uint8Array, room: number, whole: Attempt): Attempt {
  if (!whole.failure) return whole;
  let bytes = NO_BYTES;
  let good = 0;
  let bad = input.length;
  // Long bodies are common, and their exact cut is not worth the tries.
  const enough = whole.failure === 'httpInflatedTooLong' ? room / 2 : room;
  while (bad - good > 1 && bytes.length < enough) {
    const middle = (good + bad) >>> 1;
    const result = attempt(codec, input.subarray(0, middle), room);
    if (result.failure) bad = middle;
    else [good, bytes] = [middle, result.bytes];
  }
  return { bytes, used: good, failure: whole.failure };
}

function attempt(codec: Codec, input: Uint8Array, room: number, mustEnd = false): Attempt {
  if (room <= 0) return { bytes: NO_BYTES, used: 0, failure: 'httpInflatedTooLong' };
  try {
    // Node's types do not know what `info` makes it return.
    const { buffer, engine } = codec(input, room, mustEnd) as {
      buffer: Uint8Array;
      engine: { bytesWritten: number };
    };
    return { bytes: new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length), used: engine.bytesWritten };
  } catch (error) {
    const isTooLong = (error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE';
    return { bytes: NO_BYTES, used: 0, failure: isTooLong ? 'httpInflatedTooLong' : 'httpBadCompression' };
  }
}
