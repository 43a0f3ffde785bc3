import { Buffer } from 'node:buffer';
import { textOf } from './text.ts';

/** `rfc4648` stops at the first byte outside the alphabet, `rfc2045` skips such bytes, and `strict` refuses them. */
export type Base64Mode = 'rfc4648' | 'rfc2045' | 'strict' | 'lines';

/** `lines` is Snort's: as `rfc4648`, but it goes on across line ends. */
export function decodeBase64(bytes: Uint8Array, mode: Base64Mode): Uint8Array {
  let text = textOf(bytes);
  if (mode === 'rfc2045') text = text.replace(/[^A-Za-z\d+/=]+/g, '');
  else if (mode === 'lines') text = text.replace(/[\r\n]+/g, '');
  const endAt = text.search(/[^A-Za-z\d+/]|$/);
  if (mode === 'strict' && (text.length % 4 !== 0 || !/^={0,2}$/.test(text.slice(endAt)))) return new Uint8Array(0);
  const { buffer, byteOffset, length } = Buffer.from(text.slice(0, endAt), 'base64');
  return new Uint8Array(buffer, byteOffset, length);
}
