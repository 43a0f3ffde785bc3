/** Sorted bounds of half-open ranges that neither touch nor overlap: start, end, start, end. */
export type Ranges = readonly bigint[];

export function union(sets: readonly Ranges[]): Ranges {
  const pairs: [bigint, bigint][] = [];
  for (const set of new Set(sets)) for (let at = 0; at < set.length; at += 2) pairs.push([set[at], set[at + 1]]);
  pairs.sort(([a], [b]) => (a < b ? -1 : Number(a > b)));
  const merged: bigint[] = [];
  for (const [start, end] of pairs) {
    const last = merged.length - 1;
    if (last < 0 || start > merged[last]) merged.push(start, end);
    else if (end > merged[last]) merged[last] = end;
  }
  return merged;
}

export function complement(set: Ranges, end: bigint): Ranges {
  const fromZero = set[0] === 0n ? set.slice(1) : [0n, ...set];
  return fromZero.at(-1) === end ? fromZero.slice(0, -1) : [...fromZero, end];
}

export function contains<Bound extends number | bigint>(bounds: readonly Bound[], value: Bound): boolean {
  let low = 0;
  let high = bounds.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (bounds[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return (low & 1) === 1;
}
