import type { Sender } from '../parser.ts';

/** Lists are in the order sent, with any GREASE values. Text has one character for each byte. */
export interface TlsHello {
  /** The hello's own field: 0x0002 is SSL 2, 0x0300 SSL 3, and 0x0303 TLS 1.2 and later. */
  readonly legacyVersion: number;
  /** In SSL 2, the challenge or the connection's id. */
  readonly random: Uint8Array;
  readonly sessionId: Uint8Array;
  /** Those offered, or the one chosen. */
  readonly ciphers: readonly number[];
  /** Their types. */
  readonly extensions: readonly number[];
  readonly alpn: readonly string[];
}

export interface TlsClientHello extends TlsHello {
  readonly kind: 'clientHello';
  readonly sender: Sender;
  /** The server's name, in the client's case. */
  readonly sni: string | undefined;
  /** Those of the supported_versions extension, or else `legacyVersion`. */
  readonly versions: readonly number[];
  readonly groups: readonly number[];
  readonly pointFormats: readonly number[];
}

export interface TlsServerHello extends TlsHello {
  readonly kind: 'serverHello';
  readonly sender: Sender;
  /** The one chosen: 0x0304 is TLS 1.3. */
  readonly version: number;
  /** A HelloRetryRequest, after which both hellos come again. */
  readonly isRetry: boolean;
}

export interface TlsCertificates {
  readonly kind: 'certificates';
  readonly sender: Sender;
  /** DER, with the sender's own first. `parseCertificate` reads one. */
  readonly chain: readonly Uint8Array[];
}

/** The start of any other handshake message in the clear. */
export interface TlsHandshake {
  readonly kind: 'handshake';
  readonly sender: Sender;
  /** 12 is ServerKeyExchange, and 16 ClientKeyExchange. */
  readonly type: number;
}

export type TlsMessage = TlsClientHello | TlsServerHello | TlsCertificates | TlsHandshake;
