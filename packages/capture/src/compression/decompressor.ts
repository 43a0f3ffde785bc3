import { gunzip } from './gzip.ts';

/** Fewer than any capture has, and enough for every signature here. */
export const SIGNATURE_BYTES: number = 4;

/** Gives all that it can decode, and then throws CaptureError if the data is cut or corrupt. */
type Decompressor = (chunks: AsyncGenerator<Uint8Array>) => AsyncGenerator<Uint8Array>;

const ZSTD_MAGIC: number = 0xfd2fb528;
/** With any value in its lowest four bits. pzstd starts with one. */
const ZSTD_SKIPPABLE_MAGIC: number = 0x184d2a50;
const XZ_MAGIC: number = 0x587a37fd;

// The libraries are loaded only for a file that needs them.
async function* unzstd(chunks: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield* (await import('./zstd.ts')).unzstd(chunks);
}

async function* unxz(chunks: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield* (await import('./xz.ts')).unxz(chunks);
}

export function decompressorFor(start: Uint8Array): Decompressor | undefined {
  if (start[0] === 0x1f && start[1] === 0x8b) return gunzip;
  if (start.length < SIGNATURE_BYTES) return undefined;
  const magic = new DataView(start.buffer, start.byteOffset).getUint32(0, true);
  if (magic === ZSTD_MAGIC || (magic & ~0xf) === ZSTD_SKIPPABLE_MAGIC) return unzstd;
  return magic === XZ_MAGIC ? unxz : undefined;
}
