import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { causeOf, UsageError } from './errors.ts';

const MIN_KEY_BYTES: number = 16;

/** The mesh's secret, from a file of any bytes. Newlines at its end do not count. */
export function secretFromKeyFile(path: string): Buffer {
  let key: string;
  try {
    key = readFileSync(path, 'latin1').replace(/[\r\n]+$/, '');
  } catch (error) {
    throw new UsageError(`cannot read the key file ${path}: ${causeOf(error)}`);
  }
  if (key.length < MIN_KEY_BYTES)
    throw new UsageError(`the key in ${path} has ${key.length} bytes, and needs at least ${MIN_KEY_BYTES}`);
  return createHash('sha256').update(key, 'latin1').digest();
}
