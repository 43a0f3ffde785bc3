import type { Address } from '@snf/packet';
import { isAddress, isPort } from './address-words.ts';
import { stageIdsOf } from './stage-ids.ts';
import type { Pool, Share, Stage } from './types.ts';

/** A public end is an address's index and a port in one word. */
const MAX_POOL_ADDRESSES: number = 1 << 16;

/** The part of a stage's pool that one Admission uses for one IP version. */
export interface PoolPlan {
  /** Its id. */
  readonly stage: number;
  readonly indexInStage: number;
  readonly isIpv6: boolean;
  readonly addresses: readonly Address[];
  readonly firstPort: number;
  readonly lastPort: number;
}

/** Throws for a bad pool or share. */
export function planPools(stages: readonly (Stage | undefined)[], { index, count }: Share): PoolPlan[] {
  if (!Number.isInteger(index) || !Number.isInteger(count) || index < 0 || index >= count) {
    throw new RangeError(`A share needs whole numbers with 0 <= index < count, not index ${index} and count ${count}`);
  }
  const ids = stageIdsOf(stages);
  return stages.flatMap((source, place) =>
    (source?.pools ?? []).flatMap((pool, indexInStage) => {
      checkPool(pool, count, `Pool ${indexInStage + 1} of NF ${place + 1} in the chain`);
      const ports = pool.lastPort - pool.firstPort + 1;
      return [false, true].map((isIpv6) => ({
        stage: ids[place],
        indexInStage,
        isIpv6,
        addresses: [...new Set(pool.addresses)].filter((address) => (typeof address === 'bigint') === isIpv6),
        firstPort: pool.firstPort + Math.floor((ports * index) / count),
        lastPort: pool.firstPort + Math.floor((ports * (index + 1)) / count) - 1,
      }));
    }),
  );
}

export function isSamePlan(one: PoolPlan, other: PoolPlan): boolean {
  return (
    one.stage === other.stage &&
    one.indexInStage === other.indexInStage &&
    one.isIpv6 === other.isIpv6 &&
    one.firstPort === other.firstPort &&
    one.lastPort === other.lastPort &&
    one.addresses.length === other.addresses.length &&
    one.addresses.every((address, index) => address === other.addresses[index])
  );
}

function checkPool({ addresses, firstPort, lastPort }: Pool, shares: number, name: string): void {
  if (!isPort(firstPort) || !isPort(lastPort) || firstPort > lastPort) {
    throw new RangeError(`${name} has the ports ${firstPort}-${lastPort}, which are not a range within 0-65535`);
  }
  if (lastPort - firstPort + 1 < shares) {
    throw new RangeError(`${name} has the ports ${firstPort}-${lastPort}, which are too few for ${shares} shares`);
  }
  if (addresses.length > MAX_POOL_ADDRESSES) {
    throw new RangeError(`${name} has ${addresses.length} addresses, and the limit is ${MAX_POOL_ADDRESSES}`);
  }
  for (const address of addresses) {
    if (isAddress(address, typeof address === 'bigint')) continue;
    throw new TypeError(`${name} has the address ${String(address)}, which is not a result of parseAddress`);
  }
}
