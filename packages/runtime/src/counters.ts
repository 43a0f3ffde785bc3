import { describe } from './values.ts';

/** Of one NF. What it counts under any further name goes to `OTHER`. */
export const MAX_COUNTERS: number = 256;
export const OTHER: string = 'other';
const MAX_NAME_LENGTH: number = 128;

/** One `ctx.count`. */
export interface Count {
  readonly nf: string;
  readonly name: string;
  readonly amount: number;
}

export function checkCount(name: unknown, amount: unknown): void {
  if (typeof name !== 'string') throw new TypeError(`a counter's name must be a string, not ${describe(name)}`);
  if (name === '' || name.length > MAX_NAME_LENGTH) {
    throw new RangeError(`a counter's name must have 1 to ${MAX_NAME_LENGTH} characters, not ${name.length}`);
  }
  if (typeof amount !== 'number' || !(amount >= 0 && amount <= Number.MAX_SAFE_INTEGER)) {
    throw new RangeError(`cannot count ${name}: the amount must be a number from 0 to 2^53, not ${describe(amount)}`);
  }
}

/** The sums of what the NFs have counted. */
export class CounterTotals {
  private readonly byNf: Map<string, Map<string, number>> = new Map();

  add({ nf, name, amount }: Count): void {
    const sums = this.byNf.get(nf) ?? new Map<string, number>();
    if (sums.size === 0) this.byNf.set(nf, sums);
    const key = sums.size < MAX_COUNTERS || sums.has(name) ? name : OTHER;
    sums.set(key, (sums.get(key) ?? 0) + amount);
  }

  /** By `NF.name`, sorted. */
  toRecord(): Record<string, number> {
    const all = [...this.byNf].flatMap(([nf, sums]) => [...sums].map(([name, sum]) => [`${nf}.${name}`, sum] as const));
    return Object.fromEntries(all.sort(([a], [b]) => (a < b ? -1 : 1)));
  }
}
