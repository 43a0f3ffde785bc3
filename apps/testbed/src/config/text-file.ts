import { closeSync, fstatSync, openSync, readSync } from 'node:fs';

const MAX_BYTES: number = 256 * 2 ** 20;

/** Reads piece by piece, because a pipe or a device does not tell its size. */
function readBounded(path: string): Buffer {
  const tooLarge = new Error(`it is larger than ${MAX_BYTES / 2 ** 20} MiB`);
  const descriptor = openSync(path, 'r');
  try {
    if (fstatSync(descriptor).size > MAX_BYTES) throw tooLarge;
    const pieces: Buffer[] = [];
    for (let totalBytes = 0; totalBytes <= MAX_BYTES; ) {
      const piece = Buffer.allocUnsafe(65_536);
      const length = readSync(descriptor, piece);
      if (length === 0) return Buffer.concat(pieces);
      pieces.push(piece.subarray(0, length));
      totalBytes += length;
    }
    throw tooLarge;
  } finally {
    closeSync(descriptor);
  }
}

function utf16Order([first, second, third, fourth]: Buffer): 'little' | 'big' | undefined {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0 && third > 0 && fourth === 0)) return 'little';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0 && third === 0 && fourth > 0)) return 'big';
  return undefined;
}

/** A text file in UTF-8, UTF-16 or, failing those, Latin-1, without its byte order mark. */
export function readTextFile(path: string): string {
  const bytes = readBounded(path);
  const order = utf16Order(bytes);
  if (order) {
    const pairs = bytes.subarray(0, bytes.length & ~1);
    return (order === 'big' ? pairs.swap16() : pairs).toString('utf16le').replace(/^\ufeff/, '');
  }
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    return bytes.toString('latin1').replace(/^\xef\xbb\xbf/, '');
  }
}
