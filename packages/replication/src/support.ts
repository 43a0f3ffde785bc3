/** Throws unless the option is a number for which `holds` is true. */
export function checkOption(name: string, value: number, holds: boolean, expected: string): void {
  if (typeof value !== 'number' || !holds) throw new RangeError(`${name} must be ${expected}, not ${value}`);
}

/** A copy of `array` that is long enough to hold `index`. */
export function grown<Items extends Int32Array | Float64Array>(array: Items, index: number): Items {
  const larger = new (array.constructor as new (length: number) => Items)(Math.max(index + 1, array.length * 2));
  larger.set(array);
  return larger;
}
