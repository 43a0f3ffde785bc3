import { Buffer } from 'node:buffer';
import { fileNameOf, type HttpHeader } from '@snf/protocols';

const MAX_DEPTH: number = 16;
const MAX_HEADER_CHARS: number = 4096;
const MAX_BOUNDARY_CHARS: number = 256;
const KEPT_HEADERS: RegExp = /^content-(type|disposition|transfer-encoding)[ \t]*:/i;

/** Where the reading of a mail stands. Text has one character for each byte. */
export type MimeState = {
  boundaries: string[];
  /** The lines that say what the next part is, while its head is read. */
  head?: { lines: string[]; keepsLast: boolean } | undefined;
  /** `held` is what may belong to the next line: base64 digits, or the line end before a boundary. */
  part?: { name?: string | undefined; encoding: string; held: string; mayBeMail: boolean } | undefined;
};

/** Decoded text of a part of a mail. Only an attachment has a name. */
export interface PartText {
  readonly name: string | undefined;
  text: string;
  isLast: boolean;
}

export function startMime(): MimeState {
  return { boundaries: [], head: { lines: [], keepsLast: false } };
}

/** Takes a line with its end, or a piece of a long one. Returns a cause if a limit was reached. */
export function pushLine(state: MimeState, line: string, startsLine: boolean, out: PartText[]): string | undefined {
  const { boundaries, head, part } = state;
  const mark = startsLine && line.startsWith('--') ? line.slice(2).trimEnd() : undefined;
  const depth = mark === undefined ? -1 : boundaries.findLastIndex((one) => mark === one || mark === `${one}--`);
  if (depth >= 0) {
    endPart(state, out);
    const isFinal = mark !== boundaries[depth];
    boundaries.length = isFinal ? depth : depth + 1;
    state.head = isFinal ? undefined : startMime().head;
  } else if (part?.mayBeMail && line.includes(':')) {
    // RFC 2046 allows a mail in a mail no encoding, so one that claims base64 may be in the clear.
    Object.assign(state, { head: startMime().head, part: undefined });
    return pushLine(state, line, startsLine, out);
  } else if (head === undefined) {
    if (part?.mayBeMail) part.mayBeMail = false;
    if (part !== undefined) give(part, decode(part, line), false, out);
  } else if (startsLine && /^\r?\n$/.test(line)) return startPart(state, head.lines);
  else if (!startsLine || /^[ \t]/.test(line)) {
    if (head.keepsLast) head.lines.push(`${head.lines.pop()}${line.trimEnd()}`.slice(0, MAX_HEADER_CHARS));
  } else {
    const name = KEPT_HEADERS.exec(line)?.[0].toLowerCase();
    head.keepsLast = name !== undefined && head.lines.length < MAX_DEPTH;
    if (head.keepsLast) head.lines.push(line.trimEnd());
  }
  return undefined;
}

export function endPart(state: MimeState, out: PartText[]): void {
  const { part } = state;
  state.part = undefined;
  if (part !== undefined) give(part, part.encoding === 'base64' ? fromBase64(part.held) : '', true, out);
}

function startPart(state: MimeState, lines: readonly string[]): string | undefined {
  const headers = lines.map((line): HttpHeader => {
    const colon = line.indexOf(':');
    return { name: line.slice(0, colon).trim().toLowerCase(), value: line.slice(colon + 1).trim() };
  });
  const first = (name: string): string => headers.find((header) => header.name === name)?.value ?? '';
  const type = first('content-type');
  const encoding = first('content-transfer-encoding')
    .toLowerCase()
    .replace(/[^a-z\d-].*/s, '');
  const parameter = (name: string): string | undefined => {
    const [, quoted, bare] = new RegExp(`[;\\s]${name}\\s*=\\s*(?:"([^"]*)|([^;\\s]+))`, 'i').exec(type) ?? [];
    return quoted ?? bare;
  };
  const boundary = /^multipart\//i.test(type) ? parameter('boundary') : undefined;
  const fits = state.boundaries.length < MAX_DEPTH && (boundary ?? '').length <= MAX_BOUNDARY_CHARS;
  state.head = undefined;
  if (boundary !== undefined && fits) state.boundaries.push(boundary);
  else {
    const name = fileNameOf({ headers }) ?? continuedName(first('content-disposition')) ?? parameter('name');
    state.part = { name, encoding, held: '', mayBeMail: /^message\/rfc822/i.test(type) };
  }
  return boundary === undefined || fits ? undefined : 'mimeTooDeep';
}

/** A name in numbered pieces, as in RFC 2231. An attachment without any has an empty one. */
function continuedName(disposition: string): string | undefined {
  const pieces = [...disposition.matchAll(/[;\s]filename\*\d+\*?\s*=\s*(?:"([^"]*)|([^;\s]*))/gi)];
  if (pieces.length === 0 && !/^attachment/i.test(disposition)) return undefined;
  return pieces.map(([, quoted, bare]) => quoted ?? bare).join('');
}

function fromBase64(digits: string): string {
  return Buffer.from(digits, 'base64').toString('latin1');
}

function decode(part: NonNullable<MimeState['part']>, line: string): string {
  if (part.encoding === 'base64') {
    const runs = (part.held + line.replace(/[^A-Za-z\d+/=]/g, '')).split(/=+/);
    const open = runs.pop() as string;
    const whole = open.length - (open.length % 4);
    part.held = open.slice(whole);
    return [...runs, open.slice(0, whole)].map(fromBase64).join('');
  }
  const before = part.held;
  part.held = line.endsWith('\r\n') ? '\r\n' : line.endsWith('\n') ? '\n' : '';
  const text = line.slice(0, line.length - part.held.length);
  if (part.encoding !== 'quoted-printable') return before + text;
  const isSoft = text.trimEnd().endsWith('=');
  if (isSoft) part.held = '';
  const escaped = isSoft ? text.trimEnd().slice(0, -1) : text;
  return before + escaped.replace(/=([\da-f]{2})/gi, (_all, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function give({ name }: NonNullable<MimeState['part']>, text: string, isLast: boolean, out: PartText[]): void {
  const open = out.at(-1);
  if (open === undefined || open.isLast) out.push({ name, text, isLast });
  else Object.assign(open, { text: open.text + text, isLast });
}
