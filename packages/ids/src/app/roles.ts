import type { Sender } from '@snf/protocols';
import { textOf } from './bytes.ts';

const TLS_HANDSHAKE: number = 22;
const TLS_HELLOS: Readonly<Record<number, Sender>> = { 1: 'client', 2: 'server' };

/** Which end sends such first bytes, if they tell. */
export function senderOfFirst(protocol: string, bytes: Uint8Array, transport: 'tcp' | 'udp'): Sender | undefined {
  if (protocol === 'http') return /^\s*HTTP\//i.test(textOf(bytes.subarray(0, 32))) ? 'server' : 'client';
  if (protocol === 'tls') return bytes[0] === TLS_HANDSHAKE ? TLS_HELLOS[bytes[5]] : undefined;
  if (protocol === 'dns') return bytes[transport === 'tcp' ? 4 : 2] >= 0x80 ? 'server' : 'client';
  return undefined;
}
