import {
  cookies,
  type HttpHead,
  type HttpRequestHead,
  type HttpResponseHead,
  headerLines,
  headerNames,
  headerValue,
  hostOf,
  mergedHeaders,
  normalizeUri,
} from '@snf/protocols';
import type { Value } from '@snf/runtime';
import type { BufferReaders } from '../parts.ts';

/** Of each text in a record. */
const MAX_DESCRIBED_CHARS: number = 4096;

const header =
  (name: string) =>
  (head: HttpHead): string | undefined =>
    headerValue(head, name);

function eachHeader(head: HttpHead): string[] {
  return mergedHeaders(head).map(({ name, value }) => `${name}: ${value}`);
}

const OF_BOTH: BufferReaders<HttpHead> = {
  'http.protocol': ({ version }) => version || undefined,
  'http.start': (head) => [head.line, ...eachHeader(head), '', ''].join('\r\n'),
  'http.header': (head) => headerLines(head) || undefined,
  'http.header.raw': ({ raw, headersAt }) => (headersAt < raw.length ? raw.subarray(headersAt) : undefined),
  'http.header_names': (head) => headerNames(head) || undefined,
  'http.cookie': cookies,
  'http.connection': header('connection'),
  'http.content_type': header('content-type'),
  'http.content_len': header('content-length'),
};

export const REQUEST_BUFFERS: BufferReaders<HttpRequestHead> = {
  ...OF_BOTH,
  'http.method': ({ method }) => method,
  'http.uri': ({ uri }) => normalizeUri(uri),
  'http.uri.raw': ({ uri }) => uri,
  'http.request_line': ({ line }) => line,
  'http.host': (head) => hostOf(head)?.name || undefined,
  'http.host.raw': (head) => hostOf(head)?.raw,
  'http.user_agent': header('user-agent'),
  'http.accept': header('accept'),
  'http.accept_enc': header('accept-encoding'),
  'http.accept_lang': header('accept-language'),
  'http.referer': header('referer'),
  'http.request_header': eachHeader,
};

export const RESPONSE_BUFFERS: BufferReaders<HttpResponseHead> = {
  ...OF_BOTH,
  'http.response_line': ({ line }) => line || undefined,
  'http.stat_code': ({ statusText }) => statusText || undefined,
  'http.stat_msg': ({ reason }) => reason || undefined,
  'http.server': header('server'),
  'http.location': header('location'),
  'http.response_header': eachHeader,
};

/** Suricata's `http` object. `length` is that of the response's body so far. */
export function describeHttp(
  request: HttpRequestHead | undefined,
  response: HttpResponseHead | undefined,
  length: number,
): Value | undefined {
  if (request === undefined && response === undefined) return undefined;
  const host = request && hostOf(request);
  const members = {
    hostname: host?.name,
    http_port: host?.port,
    url: request?.uri,
    http_user_agent: request && headerValue(request, 'user-agent'),
    xff: request && headerValue(request, 'x-forwarded-for'),
    http_content_type: response && headerValue(response, 'content-type')?.split(';')[0],
    http_refer: request && headerValue(request, 'referer'),
    http_method: request?.method,
    protocol: request?.version || undefined,
    status: response?.status || undefined,
    redirect: response && headerValue(response, 'location'),
    length,
  };
  return Object.fromEntries(
    Object.entries(members).map(([name, value]) => [
      name,
      typeof value === 'string' ? value.slice(0, MAX_DESCRIBED_CHARS) : value,
    ]),
  ) as Value;
}
