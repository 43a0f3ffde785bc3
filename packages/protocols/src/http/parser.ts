import { type Parser, type Problem, problem, type Sender } from '../parser.ts';
import { endMessage, loseBody, takeBody } from './body.ts';
import { seekHead } from './boundaries.ts';
import {
  readBeforeChunk,
  readChunkData,
  readChunkExtension,
  readChunkSize,
  readFirstChunk,
  readTrailers,
} from './chunks.ts';
import { parseRequestHead } from './head.ts';
import type { HttpMessage, HttpRequest } from './messages.ts';
import { type HttpSide, type HttpState, Phase, type Reading } from './state.ts';
import { joined, LF, NO_BYTES } from './text.ts';
import { readHead, readIdle, readLost, readUnaskedBody } from './transactions.ts';

type Output = (HttpMessage | Problem)[];

/** HTTP/0.9 to 1.1, read as leniently as browsers and servers do. */
export const http: Parser<HttpState, HttpMessage> = {
  name: 'http',

  start: (): HttpState => ({ client: startSide(), server: startSide() }),

  push(state: HttpState, sender: Sender, bytes: Uint8Array): Output {
    const out: Output = [];
    if (bytes.length === 0) return out;
    if (sender === 'server' && holdsSimpleRequest(state)) read(state, 'client', NO_BYTES, true, out);
    read(state, sender, bytes, false, out);
    return out;
  },

  gap(state: HttpState, sender: Sender, lostBytes: number): Output {
    const side = state[sender];
    if (side.phase === Phase.closed || lostBytes <= 0) return [];
    const reading = read(state, sender, NO_BYTES, true, []);
    if (side.phase === Phase.closed) return reading.out;
    reading.out.push(problem('httpGap'));
    if (side.phase === Phase.unaskedBody) side.phase = Phase.sizedBody;
    const isCounted = side.phase === Phase.sizedBody || side.phase === Phase.chunkData;
    if (side.phase === Phase.bodyToClose) loseBody(reading, lostBytes);
    else if (isCounted && lostBytes <= side.count) {
      loseBody(reading, lostBytes);
      side.count -= lostBytes;
      if (side.count === 0) step(reading);
    } else {
      if (isInBody(side)) {
        loseBody(reading, 0);
        endMessage(reading);
      }
      side.phase = Phase.lost;
    }
    return reading.out;
  },

  end(state: HttpState, sender: Sender): Output {
    const side = state[sender];
    const reading = read(state, sender, NO_BYTES, true, []);
    if (isInBody(side)) {
      const mayEndHere = [Phase.bodyToClose, Phase.looseBody, Phase.trailers].some((phase) => phase === side.phase);
      if (!mayEndHere) side.isDamaged = true;
      if (side.isDamaged) reading.out.push(problem('httpIncomplete'));
      endMessage(reading);
    }
    side.phase = Phase.closed;
    return reading.out;
  },

  isDone: (state: HttpState): boolean => state.client.phase === Phase.closed && state.server.phase === Phase.closed,
};

/** The request whose head has not ended, with no headers, once its first line has. */
export function openRequest({ client: { phase, held, id } }: HttpState): HttpRequest | undefined {
  const lineEnd = phase === Phase.head && held ? held.indexOf(LF) : -1;
  return held && lineEnd >= 0 ? { kind: 'request', id, ...parseRequestHead(held.subarray(0, lineEnd + 1)) } : undefined;
}

function startSide(): HttpSide {
  return { phase: Phase.idle, id: -1, count: -1, offset: 0 };
}

function isInBody({ phase }: HttpSide): boolean {
  return phase >= Phase.sizedBody && phase <= Phase.trailers;
}

/** Headers may follow a request line that has no version. Only the server's answer shows that none will. */
function holdsSimpleRequest(state: HttpState): boolean {
  return openRequest(state)?.version === '';
}

function read(state: HttpState, sender: Sender, next: Uint8Array, isLast: boolean, out: Output): Reading {
  const side = state[sender];
  const bytes = side.held ? joined(side.held, next) : next;
  const reading: Reading = { state, side, sender, bytes, at: 0, isLast, out };
  while (reading.at < bytes.length && step(reading));
  if (reading.at < bytes.length) side.held = joined(bytes.subarray(reading.at));
  else if (side.held) side.held = undefined;
  return reading;
}

/** Reads on, or moves to another phase. Gives false if it must wait for more bytes. */
function step(reading: Reading): boolean {
  switch (reading.side.phase) {
    case Phase.idle:
      return readIdle(reading);
    case Phase.head:
      return readHead(reading);
    case Phase.lost:
      return readLost(reading);
    case Phase.sizedBody:
      return readSizedBody(reading);
    case Phase.unaskedBody:
      return readUnaskedBody(reading);
    case Phase.bodyToClose:
      takeBody(reading, reading.bytes.length - reading.at);
      return true;
    case Phase.looseBody:
      return readLooseBody(reading);
    case Phase.firstChunk:
      return readFirstChunk(reading);
    case Phase.beforeChunk:
      return readBeforeChunk(reading);
    case Phase.chunkSize:
      return readChunkSize(reading);
    case Phase.chunkExtension:
      return readChunkExtension(reading);
    case Phase.chunkData:
      return readChunkData(reading);
    case Phase.trailers:
      return readTrailers(reading);
    default:
      reading.at = reading.bytes.length;
      return true;
  }
}

function readSizedBody(reading: Reading): boolean {
  const { side } = reading;
  const count = Math.min(side.count, reading.bytes.length - reading.at);
  takeBody(reading, count);
  side.count -= count;
  if (side.count === 0) endMessage(reading);
  return true;
}

function readLooseBody(reading: Reading): boolean {
  const { at, isFound } = seekHead(reading.bytes, reading.at, reading.sender, reading.isLast);
  takeBody(reading, at - reading.at);
  if (isFound) endMessage(reading);
  return isFound;
}
