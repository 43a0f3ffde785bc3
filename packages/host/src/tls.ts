import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as NodeTls from 'node:tls';
import { refusalCause } from './handshake.ts';

const IDENTITY: string = 'snf';
const HANDSHAKE_RECORD: number = 0x16;
const KEEP_ALIVE_MS: number = 10_000;

export function startsTls(firstBytes: Buffer): boolean {
  return firstBytes[0] === HANDSHAKE_RECORD;
}

/** Undefined for an error of the network, which refuses nobody. */
export function tlsRefusalCause({ code = '' }: NodeJS.ErrnoException): string | undefined {
  if (/BINDER|DECRYPT_ERROR|ILLEGAL_PARAMETER|CERT|UNABLE_TO_VERIFY/.test(code)) return refusalCause('key');
  return code.startsWith('ERR_SSL_') ? `it does not speak TLS 1.3 with a pre-shared key (${code})` : undefined;
}

/**
 * TLS 1.3 with the secret as pre-shared key. OpenSSL always adds a Diffie-Hellman exchange to such a key, so a
 * recording stays unreadable even to someone who gets the key later.
 */
export class Tls {
  /** Loaded only here: it would slow the start of every worker that stays on loopback. */
  private readonly tls: typeof NodeTls = createRequire(import.meta.url)('node:tls');
  private readonly secret: Uint8Array;
  private readonly context: NodeTls.SecureContext;

  constructor(secret: Uint8Array) {
    this.secret = secret;
    // A key from a callback goes only with SHA-256. An empty `ca` trusts no certificate.
    this.context = this.tls.createSecureContext({ minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256', ca: [] });
  }

  /** What is written waits until the peer has shown that it holds the key. */
  connect(host: string, port: number): Socket {
    const socket = this.tls.connect({
      host,
      port,
      secureContext: this.context,
      pskCallback: () => ({ identity: IDENTITY, psk: this.secret }),
      rejectUnauthorized: true,
      // Node asks this only of a peer that sent a certificate instead of using the key.
      checkServerIdentity: () => new Error('it offered a certificate'),
    });
    socket.cork();
    return socket.setKeepAlive(true, KEEP_ALIVE_MS).once('secureConnect', () => socket.uncork());
  }

  accept(socket: Socket): Socket {
    const options: NodeTls.TLSSocketOptions & Pick<NodeTls.TlsOptions, 'pskCallback'> = {
      isServer: true,
      secureContext: this.context,
      pskCallback: () => this.secret,
    };
    return new this.tls.TLSSocket(socket.setKeepAlive(true, KEEP_ALIVE_MS), options);
  }
}
