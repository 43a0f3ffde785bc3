import type { Sender } from '../parser.ts';
import { HTTP_LIMITS } from './limits.ts';
import type { Reading } from './state.ts';
import { asBuffer, CR, isWhitespace, LF, latin1, SPACE } from './text.ts';

// Where heads start and end. Each answer rests on a bounded run of bytes, and waits for all of it, so that it does not
// depend on how they were cut.

/** A head starts at `at`, or, if not `isFound`, none starts before it. */
export interface Sought {
  readonly at: number;
  readonly isFound: boolean;
}

const METHODS = ['GET', 'POST', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE', 'PATCH', 'PROPFIND'];
const KNOWN_METHOD = new RegExp(`^(?:${METHODS.join('|')})[ \\t]`);
const ANY_METHOD = /^[\w!#$%&'*+.^`|~-]+(?:[^!-\xff]|$)/;
const METHOD_ENDS = new Set(METHODS.map((method) => method.charCodeAt(method.length - 1)));
const LONGEST_METHOD = Math.max(...METHODS.map((method) => method.length));
const WORD_BYTES = 64;
const SAMPLE_STATUS = 'HTTP/1.1 200';
/** How many bytes show that a status line starts. */
export const STATUS_BYTES: number = SAMPLE_STATUS.length;
const STATUS_PREFIX = 'HTTP/1.';
const COLON = 0x3a;

function isWordByte(byte: number): boolean {
  const letter = byte | 0x20;
  return (letter >= 0x61 && letter <= 0x7a) || (byte >= 0x30 && byte <= 0x39) || byte === 0x2d || byte === 0x5f;
}

function endOfWord(bytes: Uint8Array, from: number): number {
  const end = Math.min(bytes.length, from + WORD_BYTES);
  let at = from;
  while (at < end && isWordByte(bytes[at])) at++;
  return at;
}

/** Whether a head starts here, where one is due; `undefined` if more bytes are needed. */
export function startsHead({ bytes, at, sender }: Reading): boolean | undefined {
  if (sender === 'server') {
    for (let index = 0; index < 4; index++) {
      if (at + index === bytes.length) return undefined;
      if ((bytes[at + index] | 0x20) !== 'http'.charCodeAt(index)) return false;
    }
    return true;
  }
  const start = latin1(bytes, at, at + WORD_BYTES);
  if (KNOWN_METHOD.test(start)) return true;
  if (!ANY_METHOD.test(start)) return false;
  const window = bytes.subarray(at, at + HTTP_LIMITS.headBytes);
  const lineEnd = window.indexOf(LF);
  if (lineEnd < 0) return window.length < HTTP_LIMITS.headBytes ? undefined : false;
  return /\sHTTP\//i.test(latin1(window, 0, lineEnd));
}

/** Looks for a head among other bytes, and so takes only a well-formed start line. */
export function seekHead(bytes: Uint8Array, from: number, sender: Sender, isLast: boolean): Sought {
  const sought = sender === 'server' ? seekStatusLine(bytes, from) : seekRequestLine(bytes, from);
  return isLast && !sought.isFound ? { at: bytes.length, isFound: false } : sought;
}

function seekStatusLine(bytes: Uint8Array, from: number): Sought {
  const buffer = asBuffer(bytes);
  const fits = (at: number): boolean => {
    const start = buffer.toString('latin1', at, at + STATUS_BYTES);
    return /^HTTP\/1\.\d \d{3}$/.test(start + SAMPLE_STATUS.slice(start.length));
  };
  for (let at = buffer.indexOf(STATUS_PREFIX, from); at >= 0; at = buffer.indexOf(STATUS_PREFIX, at + 1)) {
    if (fits(at)) return { at, isFound: at + STATUS_BYTES <= bytes.length };
  }
  for (let at = Math.max(from, bytes.length - STATUS_PREFIX.length); at < bytes.length; at++) {
    if (bytes[at] === STATUS_PREFIX.charCodeAt(0) && fits(at)) return { at, isFound: false };
  }
  return { at: bytes.length, isFound: false };
}

function seekRequestLine(bytes: Uint8Array, from: number): Sought {
  let searched = from;
  for (
    let space = bytes.indexOf(SPACE, from);
    space >= 0;
    space = bytes.indexOf(SPACE, Math.max(space + 1, searched))
  ) {
    if (!METHOD_ENDS.has(bytes[space - 1])) continue;
    const method = METHODS.find((each) => space - each.length >= searched && endsWith(bytes, space, each, each.length));
    if (!method) continue;
    const at = space - method.length;
    const window = bytes.subarray(at, at + HTTP_LIMITS.headBytes);
    const lineEnd = window.indexOf(LF);
    if (lineEnd < 0 && window.length < HTTP_LIMITS.headBytes) return { at, isFound: false };
    if (lineEnd >= 0 && / HTTP\/1\.\d\r?$/.test(latin1(window, 0, lineEnd))) return { at, isFound: true };
    searched = at + (lineEnd < 0 ? window.length : lineEnd);
  }
  for (let at = Math.max(searched, bytes.length - LONGEST_METHOD); at < bytes.length; at++) {
    if (METHODS.some((method) => endsWith(bytes, bytes.length, method, bytes.length - at)))
      return { at, isFound: false };
  }
  return { at: bytes.length, isFound: false };
}

/** Whether the bytes before `end` are the first `count` letters of `word`. */
function endsWith(bytes: Uint8Array, end: number, word: string, count: number): boolean {
  for (let index = 0; index < count; index++) {
    if (bytes[end - count + index] !== word.charCodeAt(index)) return false;
  }
  return true;
}

/** Where the head that `bytes` start with ends or, if not `isFound`, from where to search again. */
export function seekHeadEnd(bytes: Uint8Array, from: number, sender: Sender): Sought {
  for (let at = bytes.indexOf(LF, from); at >= 0; at = bytes.indexOf(LF, at + 1)) {
    let next = at + 1;
    while (next < bytes.length && bytes[next] <= SPACE && bytes[next] !== LF) next++;
    if (next === bytes.length) return { at, isFound: false };
    if (bytes[next] !== LF) continue;
    const isEmpty = next === at + 1 || (next === at + 2 && bytes[at + 1] === CR);
    if (isEmpty) return { at: next + 1, isFound: true };
    if (sender === 'client') continue;
    // A line of blanks ends the head for some browsers. It is taken so unless more of a head follows.
    const wordEnd = endOfWord(bytes, next + 1);
    if (wordEnd === bytes.length) return { at, isFound: false };
    const goesOn = wordEnd === next + 1 ? isWhitespace(bytes[wordEnd]) : bytes[wordEnd] === COLON;
    if (!goesOn) return { at: next + 1, isFound: true };
  }
  return { at: bytes.length, isFound: false };
}
