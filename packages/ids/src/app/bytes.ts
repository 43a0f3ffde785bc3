import { Buffer } from 'node:buffer';

export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** One character for each byte. */
export function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

/** A plain array, not a Buffer, so that the loops which read it meet one type. */
export function plain({ buffer, byteOffset, length }: Uint8Array): Uint8Array {
  return new Uint8Array(buffer, byteOffset, length);
}

export function bytesOf(text: string): Uint8Array {
  return plain(Buffer.from(text, 'latin1'));
}

/** May be one of the pieces itself. */
export function joined(pieces: readonly Uint8Array[]): Uint8Array {
  const filled = pieces.filter(({ length }) => length > 0);
  return filled.length === 1 ? filled[0] : plain(Buffer.concat(filled));
}
