export { type DnsSide, type DnsState, dns } from './dns/dns.ts';
export type { DnsMessage, DnsQuestion, DnsRecord } from './dns/message.ts';
export type * from './http/messages.ts';
export type { Parser, Problem, Sender } from './parser.ts';
export { APP_PROTOCOLS, type AppProtocol, RECOGNIZE_BYTES, recognize } from './recognize.ts';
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
