/** Bytes that wait for earlier ones. `at` is a TCP sequence number or a fragment offset, and may wrap. */
export type Piece = { at: number; bytes: Uint8Array };

/** Adds the bytes that the sorted `pieces` do not cover yet: the first copy wins. */
export function addPiece(pieces: Piece[], at: number, bytes: Uint8Array): void {
  let done = 0;
  for (let index = 0; done < bytes.length; index++) {
    const next: Piece | undefined = pieces[index];
    const nextAt = next === undefined ? bytes.length : (next.at - at) | 0;
    if (nextAt > done) pieces.splice(index++, 0, { at: (at + done) | 0, bytes: bytes.slice(done, nextAt) });
    done = Math.max(done, nextAt + (next?.bytes.length ?? 0));
  }
}

export function totalBytes(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, { bytes }) => sum + bytes.length, 0);
}
