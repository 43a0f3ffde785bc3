import { isSamePlan, type PoolPlan } from './pool-plan.ts';
import { type Mapping, RESERVATION_WORDS, ReservationField, ReservationPool, Space } from './reservation-pool.ts';
import { NONE, Rows } from './rows.ts';

/** A flow's claim on a reservation is one word: the reservation's id, shifted by ROLE_BITS, and one of these. */
export enum Role {
  src = 0,
  dst = 1,
  hairpin = 2,
}
export const ROLE_BITS: number = 2;

/**
 * Every pool of a chain, and the flows' claims on their reservations. A reservation that no pool covers is detached:
 * it holds no port, but stays in its flows' bindings, and takes its port again if a later pool covers it.
 */
export class Reservations {
  private readonly records: Rows = new Rows(RESERVATION_WORDS);
  private pools: readonly ReservationPool[] = [];
  private readonly detached: Map<number, Mapping> = new Map();
  /** The detached reservations that have live flows. */
  private readonly detachedByName: Map<string, number> = new Map();

  /** Changes nothing until `usePools`. A pool whose plan is the same is kept, with its order of ports and addresses. */
  preparePools(plans: readonly PoolPlan[]): ReservationPool[] {
    return plans.map(
      (plan) => this.pools.find((pool) => isSamePlan(pool.plan, plan)) ?? new ReservationPool(plan, this.records),
    );
  }

  /** Reservations keep their ids, so no flow's claims change. */
  usePools(prepared: readonly ReservationPool[]): void {
    const { records } = this;
    const pools = [...prepared, ...this.leftBehind(prepared)];
    const newIds = this.pools.map((pool) => pools.indexOf(pool));
    const moving: [number, Mapping][] = [];
    for (let id = 0; id < records.end; id++) {
      const poolId = records.get(id, ReservationField.pool);
      if (records.get(id, ReservationField.readers) === 0 || poolId === NONE) continue;
      if (newIds[poolId] === NONE) moving.push([id, this.pools[poolId].mappingOf(id)]);
      else records.set(id, ReservationField.pool, newIds[poolId]);
    }
    // The detached come last, so that a host stays paired with the address that it has now.
    const homeless = [...moving, ...this.detached];
    this.detached.clear();
    this.detachedByName.clear();
    this.pools = pools;
    for (const [id, pool] of pools.entries()) pool.id = id;
    for (const [id, mapping] of homeless) {
      if (records.get(id, ReservationField.flows) > 0) this.place(id, mapping);
      else this.detach(id, mapping);
    }
  }

  /** Undefined if the reservation is in a pool. */
  detachedMapping(id: number): Mapping | undefined {
    return this.records.get(id, ReservationField.pool) === NONE ? this.detached.get(id) : undefined;
  }

  /** The reservation must not be detached. */
  poolOf(id: number): ReservationPool {
    return this.pools[this.records.get(id, ReservationField.pool)];
  }

  claim(id: number, role: number): number {
    this.records.increase(id, ReservationField.flows, 1);
    this.records.increase(id, ReservationField.readers, 1);
    return (id << ROLE_BITS) | role;
  }

  /** Whether one flow can have all these: none of their ports is another holder's. */
  canRestore(mappings: readonly Mapping[]): boolean {
    for (const mapping of mappings) {
      const pool = this.poolFor(mapping);
      if (pool === undefined || mapping.space === Space.none) continue;
      if (pool.ownerOf(mapping) !== NONE && pool.findMapping(mapping) === NONE) return false;
      for (const other of mappings) if (other !== mapping && areRivals(mapping, other)) return false;
    }
    return true;
  }

  /** Claims exactly this reservation, which other flows may have already. */
  restore(mapping: Mapping, role: number): number {
    const pool = this.poolFor(mapping);
    let id = pool === undefined ? (this.detachedByName.get(nameOf(mapping)) ?? NONE) : pool.findMapping(mapping);
    if (id === NONE) {
      id = this.records.allocate();
      this.place(id, mapping);
    }
    return this.claim(id, role);
  }

  /** The claim's flow has ended. The reservation can be read until `forget`. */
  release(claim: number): void {
    const id = claim >> ROLE_BITS;
    if (this.records.increase(id, ReservationField.flows, -1) > 0) return;
    const mapping = this.detachedMapping(id);
    if (mapping === undefined) this.poolOf(id).cancel(id);
    else this.detachedByName.delete(nameOf(mapping));
  }

  forget(claim: number): void {
    const id = claim >> ROLE_BITS;
    if (this.records.increase(id, ReservationField.readers, -1) > 0) return;
    if (this.records.get(id, ReservationField.pool) === NONE) this.detached.delete(id);
    this.records.free(id);
  }

  /** The pools in use whose stage is gone. Their flows are ending, and to detach each one first would hold traffic up. */
  private leftBehind(prepared: readonly ReservationPool[]): ReservationPool[] {
    const { records, pools } = this;
    const isUsed = new Uint8Array(pools.length);
    for (let id = 0; id < records.end; id++) {
      const poolId = records.get(id, ReservationField.pool);
      if (records.get(id, ReservationField.readers) > 0 && poolId !== NONE) isUsed[poolId] = 1;
    }
    return pools.filter(({ plan }, id) => isUsed[id] && prepared.every((other) => other.plan.stage !== plan.stage));
  }

  private place(id: number, mapping: Mapping): void {
    const pool = this.poolFor(mapping);
    if (pool !== undefined && pool.ownerOf(mapping) === NONE) {
      pool.adopt(id, mapping);
      return;
    }
    this.detach(id, mapping);
    this.detachedByName.set(nameOf(mapping), id);
  }

  private detach(id: number, mapping: Mapping): void {
    this.records.set(id, ReservationField.pool, NONE);
    this.detached.set(id, { ...mapping });
  }

  /** New options may have put a stage's pools in another order. */
  private poolFor(mapping: Mapping): ReservationPool | undefined {
    let first: ReservationPool | undefined;
    for (const pool of this.pools) {
      if (!pool.covers(mapping)) continue;
      if (pool.plan.indexInStage === mapping.indexInStage) return pool;
      first ??= pool;
    }
    return first;
  }
}

/** Whether they give one port to two holders. */
function areRivals(one: Mapping, other: Mapping): boolean {
  const isSamePort = one.publicPort === other.publicPort && one.publicAddress === other.publicAddress;
  return isSamePort && one.stage === other.stage && nameOf(one) !== nameOf(other);
}

function nameOf({
  stage,
  tenant,
  vlanKey,
  space,
  holderAddress,
  holderPort,
  publicAddress,
  publicPort,
}: Mapping): string {
  return [
    stage,
    tenant,
    vlanKey,
    space,
    typeof holderAddress,
    holderAddress,
    holderPort,
    publicAddress,
    publicPort,
  ].join();
}
