export function checkField(name: string, value: number, max: number): void {
  if (Number.isInteger(value) && value >= 0 && value <= max) return;
  throw new RangeError(`${name} must be a whole number from 0 to ${max}, not ${show(value)}`);
}

/** A field of so many bits that may be left out. */
export function optionalField(name: string, value: number | undefined, bits: number, fallback: number = 0): number {
  if (value === undefined) return fallback;
  checkField(name, value, 2 ** bits - 1);
  return value;
}

/** A wrong value, for an error's message. */
export function show(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return `an object of type ${value.constructor?.name ?? 'Object'}`;
  return typeof value === 'string' ? `"${value}"` : String(value);
}
