import { checkOption } from '../check.ts';

export interface ReplicaCountOptions {
  /** How many replicas to make, if there are that many other units. Default: 3. */
  readonly k?: number;
}

export function checkedK({ k = 3 }: ReplicaCountOptions): number {
  checkOption('k', k, Number.isInteger(k) && k >= 0, 'a whole number of at least 0');
  return k;
}

/** Chooses the lowest indexes other than `holder`, `limit` of them at most. */
export function chooseFirst(limit: number, unitCount: number, holder: number, chosen: Int32Array): number {
  let count = 0;
  for (let index = 0; index < unitCount && count < limit; index++) {
    if (index !== holder) chosen[count++] = index;
  }
  return count;
}
