enum Limit {
  /** Above this, a native copy pays for the two arrays that it needs. */
  loopBytes = 256,
}

/** Copies between views. The ranges may overlap only if the bytes move towards the start. */
export function copyBytes(from: DataView, fromAt: number, to: DataView, toAt: number, length: number): void {
  if (length < 8 || length > Limit.loopBytes) {
    copyShortOrLong(from, fromAt, to, toAt, length);
    return;
  }
  // Integers, because a float's NaN bits need not survive a copy.
  const tailAt = length - 8;
  const tailLow = from.getInt32(fromAt + tailAt, true);
  const tailHigh = from.getInt32(fromAt + tailAt + 4, true);
  for (let i = 0; i < tailAt; i += 8) {
    to.setInt32(toAt + i, from.getInt32(fromAt + i, true), true);
    to.setInt32(toAt + i + 4, from.getInt32(fromAt + i + 4, true), true);
  }
  to.setInt32(toAt + tailAt, tailLow, true);
  to.setInt32(toAt + tailAt + 4, tailHigh, true);
}

function copyShortOrLong(from: DataView, fromAt: number, to: DataView, toAt: number, length: number): void {
  if (length < 8) {
    for (let i = 0; i < length; i++) to.setUint8(toAt + i, from.getUint8(fromAt + i));
    return;
  }
  if (fromAt < 0 || toAt < 0 || fromAt + length > from.byteLength || toAt + length > to.byteLength) {
    throw new RangeError(`a copy of ${length} bytes from ${fromAt} to ${toAt} is outside the bounds of its views`);
  }
  const source = new Uint8Array(from.buffer, from.byteOffset + fromAt, length);
  new Uint8Array(to.buffer, to.byteOffset + toAt, length).set(source);
}
