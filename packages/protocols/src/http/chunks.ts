import { problem } from '../parser.ts';
import { endMessage, flushBody, takeBody } from './body.ts';
import { keptHeaders, parseHeaders } from './head.ts';
import { HTTP_LIMITS } from './limits.ts';
import { Phase, type Reading } from './state.ts';
import { CR, hexValue, LF, latin1, SPACE } from './text.ts';

// Each step reads on from `reading.at`, and gives false if it must wait for more bytes.

const LOOKAHEAD_BYTES = 64;
const SEMICOLON = 0x3b;

/** Whether a receiver honours a declaration of chunks cannot be known, so the body's first bytes decide. */
export function readFirstChunk(reading: Reading): boolean {
  const { side, bytes } = reading;
  const limit = reading.at + LOOKAHEAD_BYTES;
  const end = Math.min(bytes.length, limit);
  let at = reading.at;
  while (at < end && bytes[at] <= SPACE) at++;
  const sizeAt = at;
  while (at < end && hexValue(bytes[at]) >= 0) at++;
  const hasSize = at > sizeAt;
  while (at < end && bytes[at] <= SPACE && bytes[at] !== LF) at++;
  if (at === end && end < limit && !reading.isLast) return false;
  const isSizeLine = at === end || (hasSize && (bytes[at] === LF || bytes[at] === SEMICOLON));
  if (isSizeLine || (hasSize && side.coding?.chunks === 'yes')) {
    side.phase = Phase.beforeChunk;
    return true;
  }
  reading.out.push(problem('httpNotChunked'));
  side.phase = side.count > 0 ? Phase.sizedBody : Phase.looseBody;
  return true;
}

export function readBeforeChunk(reading: Reading): boolean {
  const { side, bytes } = reading;
  while (reading.at < bytes.length && bytes[reading.at] <= SPACE) reading.at++;
  if (reading.at === bytes.length) return true;
  side.count = 0;
  if (hexValue(bytes[reading.at]) >= 0) side.phase = Phase.chunkSize;
  else {
    reading.out.push(problem('httpBadChunk'));
    side.phase = Phase.looseBody;
  }
  return true;
}

export function readChunkSize(reading: Reading): boolean {
  const { side, bytes } = reading;
  for (; reading.at < bytes.length; reading.at++) {
    const digit = hexValue(bytes[reading.at]);
    if (digit < 0) {
      side.phase = Phase.chunkExtension;
      break;
    }
    side.count = Math.min(side.count * 16 + digit, Number.MAX_SAFE_INTEGER);
  }
  return true;
}

export function readChunkExtension(reading: Reading): boolean {
  const { side, bytes } = reading;
  const end = bytes.indexOf(LF, reading.at);
  reading.at = end < 0 ? bytes.length : end + 1;
  if (end < 0) return true;
  side.phase = side.count > 0 ? Phase.chunkData : Phase.trailers;
  if (side.count === 0) flushBody(reading);
  return true;
}

export function readChunkData(reading: Reading): boolean {
  const { side } = reading;
  const count = Math.min(side.count, reading.bytes.length - reading.at);
  takeBody(reading, count);
  side.count -= count;
  if (side.count === 0) side.phase = Phase.beforeChunk;
  return true;
}

export function readTrailers(reading: Reading): boolean {
  const { side, sender } = reading;
  const bytes = reading.bytes.subarray(reading.at, reading.at + HTTP_LIMITS.headBytes);
  let end = -1;
  for (let at = bytes.indexOf(LF, side.count); at >= 0 && end < 0; at = bytes.indexOf(LF, at + 1)) {
    const lineEnd = bytes[at - 1] === CR ? at - 1 : at;
    if (lineEnd === 0 || bytes[lineEnd - 1] === LF) end = at + 1;
  }
  const isTooLong = end < 0 && bytes.length === HTTP_LIMITS.headBytes;
  if (end < 0 && !isTooLong && !reading.isLast) {
    side.count = bytes.length;
    return false;
  }
  if (end < 0) end = bytes.length;
  const trailers = end > 2 ? parseHeaders(latin1(bytes, 0, end), 0, sender) : [];
  if (isTooLong) reading.out.push(problem('httpHeadTooLong'));
  if (trailers.length > HTTP_LIMITS.headers) reading.out.push(problem('httpTooManyHeaders'));
  reading.at += end;
  endMessage(reading, keptHeaders(trailers));
  if (isTooLong) side.phase = Phase.lost;
  return true;
}
