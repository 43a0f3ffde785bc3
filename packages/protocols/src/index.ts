export { type DnsSide, type DnsState, dns } from './dns/dns.ts';
export type { DnsMessage, DnsQuestion, DnsRecord } from './dns/message.ts';
export { parseHead } from './http/head.ts';
export {
  cookies,
  fileNameOf,
  type HttpHost,
  headerLines,
  headerNames,
  headerValue,
  hostOf,
  mergedHeaders,
} from './http/headers.ts';
export { HTTP_LIMITS } from './http/limits.ts';
export type * from './http/messages.ts';
export { endMultipart, type FilePart, type MultipartState, pushMultipart, startMultipart } from './http/multipart.ts';
export { http, openRequest } from './http/parser.ts';
export type { HttpCoding, HttpSide, HttpState } from './http/state.ts';
export { normalizeUri } from './http/uri.ts';
export type { Parser, Problem, Sender } from './parser.ts';
export { flush, read } from './read.ts';
export { APP_PROTOCOLS, type AppProtocol, RECOGNIZE_BYTES, recognize } from './recognize.ts';
export * from './tcp/index.ts';
export { type Certificate, parseCertificate } from './tls/certificate.ts';
export { isGrease, ja3Hash, ja3Text } from './tls/ja3.ts';
export type {
  TlsCertificates,
  TlsClientHello,
  TlsHandshake,
  TlsHello,
  TlsMessage,
  TlsServerHello,
} from './tls/message.ts';
export { type TlsSide, type TlsState, tls } from './tls/tls.ts';
