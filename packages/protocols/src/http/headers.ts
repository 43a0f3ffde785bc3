import type { HttpHead, HttpHeader, HttpRequestHead } from './messages.ts';
import { lowerCase, trimmed } from './text.ts';
import { percentDecoded, splitTarget } from './uri.ts';

export interface HttpHost {
  /** The host of an absolute URI, or else the Host header, as it was sent. */
  readonly raw: string;
  /** In lower case, without a port or a last dot. */
  readonly name: string;
  readonly port: number | undefined;
}

/** The value of the header with this lower-case name. Repeats are joined by `, `. */
export function headerValue(head: Pick<HttpHead, 'headers'>, name: string): string | undefined {
  let value: string | undefined;
  for (const header of head.headers) {
    if (header.name.length !== name.length || header.name.toLowerCase() !== name) continue;
    value = value === undefined ? header.value : `${value}, ${header.value}`;
  }
  return value;
}

/** One header for each name, in the place and spelling of its first. */
export function mergedHeaders(head: Pick<HttpHead, 'headers'>): HttpHeader[] {
  const byName = new Map<string, HttpHeader>();
  for (const header of head.headers) {
    const key = header.name.toLowerCase();
    const first = byName.get(key);
    if (!first) byName.set(key, header);
    else if (key !== 'content-length') byName.set(key, { name: first.name, value: `${first.value}, ${header.value}` });
  }
  return [...byName.values()];
}

/** A `Name: value` line for each header but the cookies: Suricata's `http.header`. */
export function headerLines(head: HttpHead): string {
  const cookie = cookieHeader(head);
  let lines = '';
  for (const { name, value } of mergedHeaders(head)) {
    if (name.length !== cookie.length || name.toLowerCase() !== cookie) lines += `${name}: ${value}\r\n`;
  }
  return lines;
}

/** The names between line ends, and an empty line: Suricata's `http.header_names`. */
export function headerNames(head: Pick<HttpHead, 'headers'>): string {
  if (head.headers.length === 0) return '';
  let names = '\r\n';
  for (const { name } of mergedHeaders(head)) names += `${name}\r\n`;
  return `${names}\r\n`;
}

/** A request's Cookie, or a response's Set-Cookie. */
export function cookies(head: HttpHead): string | undefined {
  return headerValue(head, cookieHeader(head));
}

function cookieHeader(head: HttpHead): string {
  return 'method' in head ? 'cookie' : 'set-cookie';
}

export function hostOf(request: HttpRequestHead): HttpHost | undefined {
  const authority = request.method === 'CONNECT' ? request.uri.split('/', 1)[0] : splitTarget(request.uri).authority;
  const hostAndPort = authority ? authority.slice(authority.lastIndexOf('@') + 1) : headerValue(request, 'host');
  if (hostAndPort === undefined) return undefined;
  const colon = hostAndPort.indexOf(':', hostAndPort.startsWith('[') ? hostAndPort.indexOf(']') : 0);
  const host = colon < 0 ? hostAndPort : trimmed(hostAndPort, 0, colon);
  const port = colon < 0 ? '' : trimmed(hostAndPort, colon + 1);
  return {
    raw: authority ? host : hostAndPort,
    name: lowerCase(host.endsWith('.') ? host.slice(0, -1) : host),
    port: /^\d{1,5}$/.test(port) && Number(port) <= 0xffff ? Number(port) : undefined,
  };
}

const PARAMETER = /(?:^|[;,\s])([\w*-]+)[ \t]*=[ \t]*(?:"((?:\\"|[^"])*)"?|([^;]*))/g;

/** A parameter of a header's value, such as the `boundary` of a Content-Type. */
export function parameterOf(value: string, name: string): string | undefined {
  for (const [, key, quoted, bare] of value.matchAll(PARAMETER)) {
    if (key.toLowerCase() === name) return quoted === undefined ? trimmed(bare) : quoted.replaceAll('\\"', '"');
  }
  return undefined;
}

/** The file name in Content-Disposition. As in browsers, `filename*` (RFC 8187) comes before `filename`. */
export function fileNameOf(head: Pick<HttpHead, 'headers'>): string | undefined {
  const disposition = headerValue(head, 'content-disposition');
  if (disposition === undefined) return undefined;
  const extended = parameterOf(disposition, 'filename*');
  if (!extended) return parameterOf(disposition, 'filename');
  return percentDecoded(extended.replace(/^[^']*'[^']*'/, ''));
}
