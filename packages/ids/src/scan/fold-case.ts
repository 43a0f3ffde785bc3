/** ASCII upper case to lower. */
export function foldCase(byte: number): number {
  return (byte - 65) >>> 0 < 26 ? byte + 32 : byte;
}
