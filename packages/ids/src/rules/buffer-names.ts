export interface AppField {
  /** The application protocols that have it. */
  readonly protocols: readonly string[];
  readonly sender: 'client' | 'server' | 'either';
  /** A message can have several. An inspection or a test succeeds if it does on one of them. */
  readonly several: boolean;
  /** Other keywords that select it for the options after them. */
  readonly sticky: readonly string[];
  /** Keywords that move the content before them into it. In Snort 3 they are sticky. */
  readonly modifiers: readonly string[];
}

function field(protocol: string, sender: AppField['sender'], more: Partial<AppField> = {}): AppField {
  return { protocols: [protocol], sender, several: false, sticky: [], modifiers: [], ...more };
}

const SEVERAL: Partial<AppField> = { several: true };
const FILE_PROTOCOLS: readonly string[] = ['http', 'smtp', 'pop3', 'imap'];

/**
 * What rules inspect of application messages, under Suricata's names and with its contents. Where Snort's differ,
 * snort-buffers.ts derives them from these by transforms.
 */
export const APP_BUFFERS = {
  'http.method': field('http', 'client', { modifiers: ['http_method'] }),
  'http.uri': field('http', 'client', { modifiers: ['http_uri'] }),
  'http.uri.raw': field('http', 'client', { modifiers: ['http_raw_uri'] }),
  'http.request_line': field('http', 'client', { sticky: ['http_request_line', 'http_raw_request'] }),
  'http.host': field('http', 'client', { modifiers: ['http_host'] }),
  'http.host.raw': field('http', 'client', { modifiers: ['http_raw_host'] }),
  'http.user_agent': field('http', 'client', { modifiers: ['http_user_agent'] }),
  'http.accept': field('http', 'client', { sticky: ['http_accept'] }),
  'http.accept_enc': field('http', 'client', { sticky: ['http_accept_enc'] }),
  'http.accept_lang': field('http', 'client', { sticky: ['http_accept_lang'] }),
  'http.referer': field('http', 'client', { sticky: ['http_referer'] }),
  'http.request_body': field('http', 'client', { modifiers: ['http_client_body'] }),
  /** Each as `Name: value`. */
  'http.request_header': field('http', 'client', SEVERAL),
  'http.response_header': field('http', 'server', SEVERAL),
  'http.response_line': field('http', 'server', { sticky: ['http_response_line', 'http_raw_status'] }),
  'http.stat_code': field('http', 'server', { modifiers: ['http_stat_code'] }),
  'http.stat_msg': field('http', 'server', { modifiers: ['http_stat_msg'] }),
  'http.server': field('http', 'server'),
  'http.location': field('http', 'server'),
  'http.response_body': field('http', 'server', { modifiers: ['http_server_body'] }),
  'http.protocol': field('http', 'either', { sticky: ['http_protocol', 'http_version'] }),
  'http.start': field('http', 'either', { sticky: ['http_start'] }),
  'http.header': field('http', 'either', { modifiers: ['http_header'] }),
  /** The header lines as they came, with the empty line that ends them. */
  'http.header.raw': field('http', 'either', { modifiers: ['http_raw_header'] }),
  'http.header_names': field('http', 'either', { sticky: ['http_header_names'] }),
  'http.cookie': field('http', 'either', { modifiers: ['http_cookie', 'http_raw_cookie'] }),
  'http.connection': field('http', 'either', { sticky: ['http_connection'] }),
  'http.content_type': field('http', 'either', { sticky: ['http_content_type'] }),
  'http.content_len': field('http', 'either', { sticky: ['http_content_len'] }),

  /** A decoded HTTP body, or a decoded part of a mail. */
  'file.data': field('http', 'either', { protocols: FILE_PROTOCOLS, several: true, sticky: ['file_data'] }),
  'file.name': field('http', 'either', { protocols: FILE_PROTOCOLS, several: true }),

  /** The questions of a request. */
  'dns.query': field('dns', 'client', { several: true, sticky: ['dns_query'] }),
  'dns.queries.rrname': field('dns', 'either', { several: true, sticky: ['dns.query.name'] }),
  'dns.answers.rrname': field('dns', 'either', { several: true, sticky: ['dns.answer.name'] }),
  'dns.authorities.rrname': field('dns', 'either', SEVERAL),
  'dns.additionals.rrname': field('dns', 'either', SEVERAL),
  /** Every name in a response, those in record data too. */
  'dns.response.rrname': field('dns', 'server', SEVERAL),

  'tls.sni': field('tls', 'client', { sticky: ['tls_sni'] }),
  'tls.alpn': field('tls', 'either', SEVERAL),
  'tls.random': field('tls', 'either'),
  'tls.random_time': field('tls', 'either'),
  'tls.random_bytes': field('tls', 'either'),
  'tls.certs': field('tls', 'either', SEVERAL),
  'tls.cert_subject': field('tls', 'either', { sticky: ['tls_cert_subject'] }),
  'tls.cert_issuer': field('tls', 'either', { sticky: ['tls_cert_issuer'] }),
  'tls.cert_serial': field('tls', 'either', { sticky: ['tls_cert_serial'] }),
  'tls.cert_fingerprint': field('tls', 'either', { sticky: ['tls_cert_fingerprint'] }),
  'tls.subjectaltname': field('tls', 'either', SEVERAL),
  'ja3.hash': field('tls', 'client', { sticky: ['ja3_hash'] }),
  'ja3.string': field('tls', 'client', { sticky: ['ja3_string'] }),
  'ja3s.hash': field('tls', 'server', { sticky: ['ja3s_hash'] }),
  'ja3s.string': field('tls', 'server', { sticky: ['ja3s_string'] }),

  /** `2.0` and `OpenSSH_9.2` of the banner `SSH-2.0-OpenSSH_9.2`. */
  'ssh.proto': field('ssh', 'either', { sticky: ['ssh_proto'] }),
  'ssh.software': field('ssh', 'either', { sticky: ['ssh_software'] }),
} as const satisfies Record<string, AppField>;

/** The numbers that rules test of application messages. `urilen` is not here: it is a `bsize` step on a URI. */
export const APP_NUMBERS = {
  'dns.opcode': field('dns', 'either'),
  'dns.rcode': field('dns', 'either'),
  /** Of a request's questions, or of a response's answers. */
  'dns.rrtype': field('dns', 'either', SEVERAL),
  /** Of the sender's hello, as on the wire: 0x0303 is TLS 1.2, and 2 is SSL 2. */
  'tls.version': field('tls', 'either'),
  /** The type of each handshake message: 1 and 2 for the hellos, 12 and 16 for the key exchanges. */
  'tls.handshake_type': field('tls', 'either', SEVERAL),
  'tls.cert_chain_len': field('tls', 'either'),
  /** Of the first certificate, in seconds since 1970. */
  'tls.cert_notbefore': field('tls', 'either'),
  'tls.cert_notafter': field('tls', 'either'),
} as const satisfies Record<string, AppField>;

export type AppBufferName = keyof typeof APP_BUFFERS;
export type AppNumberName = keyof typeof APP_NUMBERS;

export function isAppBuffer(name: string): name is AppBufferName {
  return Object.hasOwn(APP_BUFFERS, name);
}
