/** A copy with at least `length` elements and at least twice as many as before. New elements are 0. */
export function grownInts(array: Int32Array, length: number): Int32Array {
  const larger = new Int32Array(Math.max(length, array.length * 2));
  larger.set(array);
  return larger;
}

export function grownFloats(array: Float64Array, length: number): Float64Array {
  const larger = new Float64Array(Math.max(length, array.length * 2));
  larger.set(array);
  return larger;
}
