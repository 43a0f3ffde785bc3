import { problem } from '../parser.ts';
import { decompress } from './decompress.ts';
import { HTTP_LIMITS } from './limits.ts';
import type { HttpHeader } from './messages.ts';
import { type HttpCoding, Phase, type Reading } from './state.ts';
import { fromLatin1, latin1 } from './text.ts';

/**
 * An inflater's state cannot move with a flow, so a body is inflated from its start at these sizes and at its end.
 * They are fixed, so that cuts change nothing, and grow, so that the work is a small multiple of one pass.
 */
const INFLATE_AT: readonly number[] = [2048, 8192, 32_768, 65_536, HTTP_LIMITS.compressedBytes];

/** Takes the next `count` bytes as body. */
export function takeBody(reading: Reading, count: number): void {
  const { coding } = reading.side;
  let bytes = reading.bytes.subarray(reading.at, reading.at + count);
  reading.at += count;
  while (coding && coding.layers > 0 && bytes.length > 0) {
    if (coding.isSpent) return;
    const next = INFLATE_AT.find((size) => size > coding.compressed.length) ?? HTTP_LIMITS.compressedBytes;
    const piece = bytes.subarray(0, next - coding.compressed.length);
    bytes = bytes.subarray(piece.length);
    coding.compressed += latin1(piece);
    if (coding.compressed.length === next) inflate(reading, coding, false);
  }
  give(reading, bytes);
}

/** Gives what is left of a compressed body, of which no more can be read. */
export function flushBody(reading: Reading): void {
  const { coding } = reading.side;
  if (coding && coding.compressed.length > 0) inflate(reading, coding, true);
}

export function loseBody(reading: Reading, lostBytes: number): void {
  const { side } = reading;
  flushBody(reading);
  side.isDamaged = true;
  if (side.coding && side.coding.layers > 0) side.coding.isSpent = true;
  else side.offset += lostBytes;
}

export function endMessage(reading: Reading, trailers: readonly HttpHeader[] = []): void {
  const { side, sender } = reading;
  flushBody(reading);
  reading.out.push({ kind: 'end', id: side.id, sender, bodyBytes: side.offset, isComplete: !side.isDamaged, trailers });
  side.phase = Phase.idle;
  side.count = -1;
  side.coding = undefined;
  side.isDamaged = undefined;
}

function give({ side, sender, out }: Reading, bytes: Uint8Array): void {
  if (bytes.length === 0) return;
  out.push({ kind: 'body', id: side.id, sender, offset: side.offset, bytes });
  side.offset += bytes.length;
}

function inflate(reading: Reading, coding: HttpCoding, isWhole: boolean): void {
  let bytes = fromLatin1(coding.compressed);
  let failure: string | undefined;
  let layers = 0;
  for (; layers < coding.layers; layers++) {
    const inner = decompress(bytes, coding.hasBrotli, isWhole || failure !== undefined);
    if (!inner) break;
    bytes = inner.bytes;
    failure ??= inner.failure;
  }
  give(reading, bytes.subarray(reading.side.offset));
  if (layers === 0) {
    coding.layers = 0;
    failure = 'httpNotCompressed';
  }
  if (coding.compressed.length === HTTP_LIMITS.compressedBytes) failure ??= 'httpCompressedTooLong';
  if (failure) reading.out.push(problem(failure));
  if (failure || isWhole) {
    coding.compressed = '';
    coding.isSpent = true;
  }
}
