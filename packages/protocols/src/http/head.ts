import type { Sender } from '../parser.ts';
import { HTTP_LIMITS } from './limits.ts';
import type { HttpHeader, HttpRequestHead, HttpResponseHead } from './messages.ts';
import { isWhitespace, latin1, SPACE, trimmed } from './text.ts';

const INDENTED_HEADER = /^[ \t]+[\w-]+:(?!\/\/)/;

/** Reads the `raw` of a request or response again. It takes any bytes. */
export function parseHead(raw: Uint8Array, sender: 'client'): HttpRequestHead;
export function parseHead(raw: Uint8Array, sender: 'server'): HttpResponseHead;
export function parseHead(raw: Uint8Array, sender: Sender): HttpRequestHead | HttpResponseHead;
export function parseHead(raw: Uint8Array, sender: Sender): HttpRequestHead | HttpResponseHead {
  const head = sender === 'client' ? parseRequestHead(raw) : parseResponseHead(raw);
  return { ...head, headers: keptHeaders(head.headers) };
}

export function keptHeaders(headers: readonly HttpHeader[]): readonly HttpHeader[] {
  return headers.length > HTTP_LIMITS.headers ? headers.slice(0, HTTP_LIMITS.headers) : headers;
}

export function parseRequestHead(raw: Uint8Array): HttpRequestHead {
  const text = latin1(raw);
  const lineEnd = endOfLine(text, 0, 'client');
  const line = text.slice(0, lineEnd);
  const headersAt = afterLineEnd(text, lineEnd);
  const methodEnd = endOfWord(line);
  // The version is the last word, since a URI may hold spaces.
  const rest = trimmed(line, methodEnd);
  let versionAt = rest.length;
  while (versionAt > 0 && !isWhitespace(rest.charCodeAt(versionAt - 1))) versionAt--;
  return {
    raw,
    headersAt,
    line,
    version: versionAt > 0 ? rest.slice(versionAt) : '',
    headers: parseHeaders(text, headersAt, 'client'),
    method: line.slice(0, methodEnd),
    uri: versionAt > 0 ? trimmed(rest, 0, versionAt) : rest,
  };
}

export function parseResponseHead(raw: Uint8Array): HttpResponseHead {
  const text = latin1(raw);
  const lineEnd = endOfLine(text, 0, 'server');
  const line = text.slice(0, lineEnd);
  const headersAt = afterLineEnd(text, lineEnd);
  const versionEnd = endOfWord(line);
  const rest = trimmed(line, versionEnd);
  const statusText = rest.slice(0, endOfWord(rest));
  return {
    raw,
    headersAt,
    line,
    version: line.slice(0, versionEnd),
    headers: parseHeaders(text, headersAt, 'server'),
    status: /^\d{1,9}$/.test(statusText) ? Number(statusText) : 0,
    statusText,
    reason: trimmed(rest, statusText.length),
  };
}

export function parseHeaders(text: string, from: number, sender: Sender): HttpHeader[] {
  const headers: HttpHeader[] = [];
  let field = '';
  let hasValue = false;
  for (let at = from; at < text.length; ) {
    const end = endOfLine(text, at, sender);
    const line = text.slice(at, end);
    at = afterLineEnd(text, end);
    const content = trimmed(line);
    if (content === '') continue;
    // Some browsers take an indented line that looks like a header for one.
    const isFolded: boolean =
      field !== '' && line.charCodeAt(0) <= SPACE && !(sender === 'server' && hasValue && INDENTED_HEADER.test(line));
    if (!isFolded && field !== '') headers.push(splitField(field));
    field = isFolded ? `${field} ${content}` : content;
    const colon = content.indexOf(':');
    hasValue = (isFolded && hasValue) || (colon >= 0 && colon < content.length - 1);
  }
  if (field !== '') headers.push(splitField(field));
  return headers;
}

function splitField(field: string): HttpHeader {
  const colon = field.indexOf(':');
  if (colon < 0) return { name: '', value: field };
  return { name: trimmed(field, 0, colon), value: trimmed(field, colon + 1) };
}

const RESPONSE_LINE_END = /[\r\n]/g;

/** A lone CR ends a line for browsers, but not for servers. */
function endOfLine(text: string, from: number, sender: Sender): number {
  if (sender === 'server') {
    RESPONSE_LINE_END.lastIndex = from;
    return RESPONSE_LINE_END.test(text) ? RESPONSE_LINE_END.lastIndex - 1 : text.length;
  }
  const end = text.indexOf('\n', from);
  if (end < 0) return text.length;
  return end > from && text[end - 1] === '\r' ? end - 1 : end;
}

function afterLineEnd(text: string, lineEnd: number): number {
  return Math.min(text.length, lineEnd + (text.startsWith('\r\n', lineEnd) ? 2 : 1));
}

function endOfWord(text: string): number {
  let at = 0;
  while (at < text.length && !isWhitespace(text.charCodeAt(at))) at++;
  return at;
}
