/** Throws unless the option is a number for which `holds` is true. */
export function checkOption(name: string, value: number, holds: boolean, expected: string): void {
  if (typeof value !== 'number' || !holds) throw new RangeError(`${name} must be ${expected}, not ${value}`);
}
