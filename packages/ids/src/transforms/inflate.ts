import { constants, gunzipSync, inflateSync } from 'node:zlib';

/** More than deflate can make of one byte. */
const MAX_RATIO: number = 1040;

/** Up to `maxBytes` of what the input inflates to, as far as it is sound. */
export function inflateStart(bytes: Uint8Array, format: 'gzip' | 'zlib', maxBytes: number): Uint8Array {
  const inflate = format === 'gzip' ? gunzipSync : inflateSync;
  const attempt = (inputBytes: number): Uint8Array | undefined => {
    try {
      const options = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: maxBytes + MAX_RATIO };
      return inflate(bytes.subarray(0, inputBytes), options);
    } catch {
      return undefined;
    }
  };
  // zlib gives nothing at its limit or at damage, so halving finds the longest input that it takes.
  let best = attempt(bytes.length);
  for (let good = 0, bad = best === undefined ? bytes.length : 0; bad - good > 1; ) {
    const middle = (good + bad) >> 1;
    const output = attempt(middle);
    if (output === undefined) bad = middle;
    else [good, best] = [middle, output];
    if (output !== undefined && output.length >= maxBytes) break;
  }
  return new Uint8Array(best?.subarray(0, maxBytes) ?? []);
}
