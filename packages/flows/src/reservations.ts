import { isAddress, isPort } from './address-words.ts';
import { Arena } from './arena.ts';
import { MAX_POOL_ADDRESSES, RESERVATION_WORDS, ReservationField, ReservationPool } from './reservation-pool.ts';
import type { Pool, Stage } from './types.ts';

/** A flow's claim on a reservation is one word: the reservation's id, shifted by ROLE_BITS, and one of these. */
export const Role = { src: 0, dst: 1, hairpin: 2 } as const;
export const ROLE_BITS: number = 2;

/** Every pool of a chain, and the flows' claims on their reservations. */
export class Reservations {
  private readonly records: Arena = new Arena(RESERVATION_WORDS);
  private readonly pools: ReservationPool[] = [];

  /** Sets up a stage's pools for one IP version. */
  addPools(stage: Stage, stageIndex: number, isIpv6: boolean): ReservationPool[] {
    return stage.pools.map((source, indexInStage) => {
      checkPool(source, `Pool ${indexInStage + 1} of NF ${stageIndex + 1} in the chain`);
      const place = { id: this.pools.length, stage: stageIndex, indexInStage, isIpv6 };
      const pool = new ReservationPool(source, place, this.records);
      this.pools.push(pool);
      return pool;
    });
  }

  poolOf(id: number): ReservationPool {
    return this.pools[this.records.get(id, ReservationField.pool)];
  }

  claim(id: number, role: number): number {
    this.records.increase(id, ReservationField.flows, 1);
    this.records.increase(id, ReservationField.readers, 1);
    return (id << ROLE_BITS) | role;
  }

  /** The claim's flow has ended. The reservation can be read until `forget`. */
  release(claim: number): void {
    const id = claim >> ROLE_BITS;
    if (this.records.increase(id, ReservationField.flows, -1) === 0) this.poolOf(id).cancel(id);
  }

  forget(claim: number): void {
    const id = claim >> ROLE_BITS;
    if (this.records.increase(id, ReservationField.readers, -1) === 0) this.records.free(id);
  }
}

function checkPool({ addresses, firstPort, lastPort }: Pool, name: string): void {
  if (!isPort(firstPort) || !isPort(lastPort) || firstPort > lastPort) {
    throw new RangeError(`${name} has the ports ${firstPort}-${lastPort}, which are not a range within 0-65535`);
  }
  if (addresses.length > MAX_POOL_ADDRESSES) {
    throw new RangeError(`${name} has ${addresses.length} addresses, and the limit is ${MAX_POOL_ADDRESSES}`);
  }
  for (const address of addresses) {
    if (isAddress(address, typeof address === 'bigint')) continue;
    throw new TypeError(`${name} has the address ${String(address)}, which is not a result of parseAddress`);
  }
}
