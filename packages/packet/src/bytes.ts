import { show } from './check-field.ts';

const UTF8: InstanceType<typeof TextEncoder> = new TextEncoder();

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Not `instanceof`, which fails for an array from another realm. */
export function isBytes(given: unknown): given is Uint8Array {
  return ArrayBuffer.isView(given) && (given as Uint8Array).BYTES_PER_ELEMENT === 1;
}

/** A payload as a user may give it. It is not copied. */
export function payloadBytes(given: unknown, what: string): Uint8Array {
  if (isBytes(given)) return given;
  if (typeof given === 'string') return UTF8.encode(given);
  if (Array.isArray(given) && given.every((byte) => typeof byte === 'number' && (byte & 255) === byte)) {
    return Uint8Array.from(given);
  }
  throw new TypeError(`${what} must be a Uint8Array or text, not ${show(given)}`);
}
