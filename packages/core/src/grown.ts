/** A copy of `array` that is long enough to hold `index`. */
export function grown<Items extends Uint8Array | Uint16Array | Int32Array | Float64Array>(
  array: Items,
  index: number,
): Items {
  const larger = new (array.constructor as new (length: number) => Items)(Math.max(index + 1, array.length * 2));
  larger.set(array);
  return larger;
}
