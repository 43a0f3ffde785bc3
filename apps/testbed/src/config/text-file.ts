import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import iconv from 'iconv-lite';
import { chardet, type DetectOptions } from 'jschardet';

const MAX_BYTES: number = 256 * 2 ** 20;

const LATIN_1: string = 'iso-8859-1';

/** The whole file is looked at. A config has too few letters to tell more code pages apart. */
const DETECTION: DetectOptions = {
  maxBytes: MAX_BYTES,
  includeEncodings: ['ascii', 'utf-8', 'utf-16', 'utf-16-le', 'utf-16-be', LATIN_1],
  noMatchEncoding: LATIN_1,
};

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

/** A text file in UTF-8, UTF-16 or Latin-1, without its byte order mark. */
export function readTextFile(path: string): string {
  const bytes = readBounded(path);
  // Detection takes most of a second for a large rule set. UTF-16 without a mark can pass for UTF-8, but has zeros.
  const encoding = isUtf8(bytes) && !bytes.includes(0) ? 'utf-8' : chardet.detect(bytes, DETECTION).encoding;
  const text = iconv.decode(bytes, encoding ?? LATIN_1);
  // A file that was saved as UTF-8, and then added to in Latin-1, still begins with the mark.
  return text.replace(/^ï»¿/, '');
}
