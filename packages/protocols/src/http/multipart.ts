import { seekHeadEnd } from './boundaries.ts';
import { parseHeaders } from './head.ts';
import { fileNameOf, headerValue, parameterOf } from './headers.ts';
import type { HttpHead } from './messages.ts';
import { asBuffer, CR, isWhitespace, joined, LF, latin1, NO_BYTES } from './text.ts';

/** The next bytes of an uploaded file. */
export interface FilePart {
  /** Counts a body's files from 0. */
  readonly index: number;
  readonly name: string;
  /** Of `bytes` in the file. */
  readonly offset: number;
  readonly bytes: Uint8Array;
  readonly isLast: boolean;
}

/** Plain, bounded data, as a parser's state is. Its members are no part of the API. */
export interface MultipartState {
  /** A line feed, two dashes and the boundary. */
  delimiter: string;
  isInHead: boolean;
  held: Uint8Array;
  files: number;
  /** The file being read, if this part is one. */
  name?: string;
  offset: number;
}

const MAX_BOUNDARY_BYTES = 1024;
const MAX_PART_HEAD_BYTES = 8192;
const DASH = 0x2d;

/** Gives `undefined` unless the body is multipart. */
export function startMultipart(head: Pick<HttpHead, 'headers'>): MultipartState | undefined {
  const type = headerValue(head, 'content-type');
  const boundary = type !== undefined && /^multipart\//i.test(type) ? parameterOf(type, 'boundary') : undefined;
  if (!boundary || boundary.length > MAX_BOUNDARY_BYTES) return undefined;
  // The first delimiter needs no line end before it.
  return { delimiter: `\n--${boundary}`, isInHead: false, held: Uint8Array.of(LF), files: 0, offset: 0 };
}

/** Takes the body's next bytes, cut anywhere. Fields that are no files are passed over. */
export function pushMultipart(state: MultipartState, next: Uint8Array): FilePart[] {
  const parts: FilePart[] = [];
  let bytes = state.held.length > 0 ? joined(state.held, next) : next;
  for (;;) {
    const wasInHead = state.isInHead;
    bytes = bytes.subarray(wasInHead ? readPartHead(state, bytes) : readContent(state, bytes, parts));
    if (state.isInHead === wasInHead) break;
  }
  state.held = joined(bytes);
  return parts;
}

/** Ends a file that the body left open. */
export function endMultipart(state: MultipartState): FilePart[] {
  const parts: FilePart[] = [];
  give(state, state.held, true, parts);
  state.held = NO_BYTES;
  return parts;
}

function readPartHead(state: MultipartState, bytes: Uint8Array): number {
  const window = bytes.subarray(0, MAX_PART_HEAD_BYTES);
  const { at, isFound } = seekHeadEnd(window, 0, 'client');
  if (!isFound && window.length < MAX_PART_HEAD_BYTES) return 0;
  const end = isFound ? at : window.length;
  // A head that is too long may hide a name, so its part counts as a file.
  state.name = fileNameOf({ headers: parseHeaders(latin1(window, 0, end), 0, 'client') }) ?? (isFound ? undefined : '');
  state.isInHead = false;
  state.offset = 0;
  if (state.name !== undefined) state.files++;
  return end;
}

function readContent(state: MultipartState, bytes: Uint8Array, parts: FilePart[]): number {
  const { delimiter } = state;
  const buffer = asBuffer(bytes);
  const withCr = (at: number): number => (bytes[at - 1] === CR ? at - 1 : at);
  for (let at = buffer.indexOf(delimiter, 0, 'latin1'); at >= 0; at = buffer.indexOf(delimiter, at + 1, 'latin1')) {
    const end = at + delimiter.length;
    if (end === bytes.length || (bytes[end] !== DASH && !isWhitespace(bytes[end]))) continue;
    give(state, bytes.subarray(0, withCr(at)), true, parts);
    state.isInHead = true;
    return end;
  }
  const lastLine = buffer.lastIndexOf(LF);
  const mayBeDelimiter =
    lastLine >= 0 && bytes.length - lastLine <= delimiter.length && delimiter.startsWith(latin1(bytes, lastLine));
  const end = withCr(mayBeDelimiter ? lastLine : bytes.length);
  give(state, bytes.subarray(0, end), false, parts);
  return end;
}

function give(state: MultipartState, bytes: Uint8Array, isLast: boolean, parts: FilePart[]): void {
  if (state.name === undefined || (bytes.length === 0 && !isLast)) return;
  parts.push({ index: state.files - 1, name: state.name, offset: state.offset, bytes, isLast });
  state.offset += bytes.length;
  if (isLast) state.name = undefined;
}
