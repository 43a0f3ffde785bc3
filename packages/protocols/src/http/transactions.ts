import { problem } from '../parser.ts';
import { endMessage } from './body.ts';
import { STATUS_BYTES, seekHead, seekHeadEnd, startsHead } from './boundaries.ts';
import { type Framing, framingOf } from './framing.ts';
import { keptHeaders, parseRequestHead, parseResponseHead } from './head.ts';
import { headerValue } from './headers.ts';
import { HTTP_LIMITS } from './limits.ts';
import type { HttpHead } from './messages.ts';
import { type HttpState, Phase, type Reading } from './state.ts';
import { lowerCase, NO_BYTES, SPACE } from './text.ts';

// The steps that read heads, pair them, and choose how the body is read. Each gives false if it must wait.

/** Browsers pass over some junk before the first status line. After more, the response is HTTP/0.9. */
const JUNK_BYTES = 1024;

export function readIdle(reading: Reading): boolean {
  const { state, side, sender, bytes } = reading;
  while (reading.at < bytes.length && bytes[reading.at] <= SPACE) reading.at++;
  if (reading.at === bytes.length) return true;
  const isHead = startsHead(reading);
  if (isHead === undefined && !reading.isLast) return false;
  if (isHead) startHead(reading, false);
  else if (sender === 'server' && side.id < 0 && state.client.id >= 0) return readHeadless(reading);
  else if (side.id < 0 || state.awaited?.at(-1)?.method === 'CONNECT') {
    reading.out.push(problem('httpNoStartLine'));
    side.phase = Phase.lost;
  } else {
    reading.out.push(problem('httpExcessBody'));
    side.phase = side.coding && side.coding.chunks !== 'no' ? Phase.firstChunk : Phase.looseBody;
  }
  return true;
}

function readHeadless(reading: Reading): boolean {
  const { side, out } = reading;
  const window = reading.bytes.subarray(reading.at, reading.at + JUNK_BYTES);
  const { at, isFound } = seekHead(window, 0, 'server', false);
  if (isFound) {
    out.push(problem('httpNoStartLine'));
    reading.at += at;
    startHead(reading, false);
    return true;
  }
  if (window.length < JUNK_BYTES && !reading.isLast) return false;
  side.id = 0;
  side.phase = Phase.bodyToClose;
  out.push({ kind: 'response', id: side.id, isInterim: false, ...parseResponseHead(NO_BYTES) });
  return true;
}

export function readLost(reading: Reading): boolean {
  const { at, isFound } = seekHead(reading.bytes, reading.at, reading.sender, reading.isLast);
  reading.at = at;
  if (isFound) startHead(reading, true);
  return isFound;
}

/** Where messages were missed, a request is taken to follow the last response, and a response to answer the last request. */
function startHead({ state, side, sender }: Reading, wasLost: boolean): void {
  const next = side.isInterim ? side.id : side.id + 1;
  if (sender === 'client') side.id = Math.max(next, state.server.id + 1);
  else side.id = wasLost ? Math.max(next, state.client.id) : next;
  side.phase = Phase.head;
  side.count = 0;
  side.offset = 0;
  side.coding = undefined;
  side.isInterim = undefined;
}

export function readHead(reading: Reading): boolean {
  const { side, sender } = reading;
  const window = reading.bytes.subarray(reading.at, reading.at + HTTP_LIMITS.headBytes);
  const { at, isFound } = seekHeadEnd(window, side.count, sender);
  const isTooLong = !isFound && window.length === HTTP_LIMITS.headBytes;
  if (!isFound && !isTooLong && !reading.isLast) {
    side.count = at;
    return false;
  }
  const raw = isFound ? window.subarray(0, at) : window;
  reading.at += raw.length;
  if (isTooLong) reading.out.push(problem('httpHeadTooLong'));
  if (sender === 'client') takeRequest(reading, raw, isFound, isTooLong);
  else takeResponse(reading, raw, isFound);
  return true;
}

function takeRequest(reading: Reading, raw: Uint8Array, isWhole: boolean, isTooLong: boolean): void {
  const { state, side, out } = reading;
  const head = parseRequestHead(raw);
  const { method } = head;
  out.push({ kind: 'request', id: side.id, ...head, headers: keptHeaders(head.headers) });
  if (method === 'HEAD' || method === 'CONNECT') {
    state.awaited ??= [];
    if (state.awaited.push({ id: side.id, method }) > HTTP_LIMITS.pipelined) {
      state.awaited.shift();
      out.push(problem('httpTooManyPipelined'));
    }
  }
  const framing = declare(reading, head);
  // An HTTP/0.9 request has no empty line.
  if (isTooLong || (!isWhole && head.version !== '')) cutShort(reading);
  else startBody(reading, framing, Math.max(framing.length, 0));
}

function takeResponse(reading: Reading, raw: Uint8Array, isWhole: boolean): void {
  const { state, side, out } = reading;
  const head = parseResponseHead(raw);
  const { status } = head;
  const isInterim = isWhole && status >= 100 && status < 200 && status !== 101;
  out.push({ kind: 'response', id: side.id, isInterim, ...head, headers: keptHeaders(head.headers) });
  const framing = declare(reading, head);
  const method = isInterim ? undefined : takeAwaited(state, side.id);
  if (!isWhole) cutShort(reading);
  else if (isInterim) {
    side.isInterim = true;
    side.phase = Phase.idle;
    side.count = -1;
  } else if (method === 'CONNECT' && status >= 200 && status < 300) switchProtocol(reading, 'tunnel');
  else if (status === 101 && framing.chunks === 'no' && framing.length <= 0) {
    switchProtocol(reading, lowerCase(headerValue(head, 'upgrade') ?? ''));
  } else if (method === 'HEAD' || status === 204 || status === 304) {
    // A body may come all the same, and is then decoded as declared.
    const { coding } = side;
    endMessage(reading);
    side.coding = coding;
  } else startBody(reading, framing, framing.length);
}

function takeAwaited(state: HttpState, id: number): string | undefined {
  if (!state.awaited) return undefined;
  const method = state.awaited.find((request) => request.id === id)?.method;
  const later = state.awaited.filter((request) => request.id > id);
  state.awaited = later.length > 0 ? later : undefined;
  return method;
}

function declare({ side, sender, out }: Reading, head: HttpHead): Framing {
  const framing = framingOf(head, sender);
  const { chunks, hasBrotli } = framing;
  if (head.headers.length > HTTP_LIMITS.headers) out.push(problem('httpTooManyHeaders'));
  if (framing.hasConflictingLengths) out.push(problem('httpConflictingLengths'));
  if (framing.layers > HTTP_LIMITS.layers) out.push(problem('httpTooManyCodings'));
  const layers = Math.min(framing.layers, HTTP_LIMITS.layers);
  if (chunks !== 'no' || layers > 0) {
    side.coding = { chunks, layers, hasBrotli, compressed: '', isSpent: false };
  }
  return framing;
}

function startBody(reading: Reading, framing: Framing, length: number): void {
  const { side } = reading;
  side.count = length;
  if (framing.chunks !== 'no') side.phase = Phase.firstChunk;
  else if (length === 0) endMessage(reading);
  else if (length < 0) side.phase = Phase.bodyToClose;
  else side.phase = side.id > reading.state.client.id ? Phase.unaskedBody : Phase.sizedBody;
}

export function readUnaskedBody(reading: Reading): boolean {
  const window = reading.bytes.subarray(reading.at, reading.at + STATUS_BYTES);
  const { at, isFound } = seekHead(window, 0, 'server', reading.isLast);
  if (isFound) endMessage(reading);
  else if (at > 0) reading.side.phase = Phase.sizedBody;
  return isFound || at > 0;
}

/** The framing is unknown, so all up to the next head is given as body. */
function cutShort({ side }: Reading): void {
  side.isDamaged = true;
  side.coding = undefined;
  side.phase = Phase.looseBody;
}

function switchProtocol(reading: Reading, protocol: string): void {
  const { state, side, bytes } = reading;
  endMessage(reading);
  reading.out.push({ kind: 'switch', id: side.id, protocol, rest: bytes.subarray(reading.at) });
  reading.at = bytes.length;
  side.phase = Phase.closed;
  state.client = { phase: Phase.closed, id: state.client.id, count: -1, offset: 0 };
  state.awaited = undefined;
}
