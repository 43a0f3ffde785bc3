import { createHash } from 'node:crypto';
import type { TlsClientHello, TlsServerHello } from './message.ts';

/** RFC 8701's values, which clients pick at random: 0x0a0a, 0x1a1a and so on. */
export function isGrease(value: number): boolean {
  return (value & 0x0f0f) === 0x0a0a && value >> 8 === (value & 0xff);
}

/** The JA3 string of a ClientHello, or the JA3S string of a ServerHello. */
export function ja3Text(hello: TlsClientHello | TlsServerHello): string {
  const lists = [hello.ciphers, hello.extensions];
  if (hello.kind === 'clientHello') lists.push(hello.groups, hello.pointFormats);
  return [hello.legacyVersion, ...lists.map((list) => list.filter((value) => !isGrease(value)).join('-'))].join(',');
}

/** The MD5 of `ja3Text`, in lower-case hex. */
export function ja3Hash(hello: TlsClientHello | TlsServerHello): string {
  return createHash('md5').update(ja3Text(hello)).digest('hex');
}
