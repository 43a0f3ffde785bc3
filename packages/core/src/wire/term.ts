/** Each controller of a lane has a term, and counts its epochs from term × this. */
export const EPOCHS_PER_TERM: number = 2 ** 24;

export function termOf(epoch: number): number {
  return Math.floor(epoch / EPOCHS_PER_TERM);
}
