import type { FlowKey } from '@snf/packet';
import { acceptTranslation, copyKey, isSameKey, withDestination } from './keys.ts';
import { Trait } from './probe.ts';
import { type ReservationPool, Space, spaceOf } from './reservation-pool.ts';
import { type Reservations, Role } from './reservations.ts';
import { NONE } from './rows.ts';
import { stageIdsOf } from './stage-ids.ts';
import { Refusal, type Reservation, type Stage } from './types.ts';

export const COMPOSED: number = 0;

/** A binding counts translations and reservations in a byte each, and a stage may claim two reservations. */
const MAX_STAGES: number = 127;

interface Step {
  readonly index: number;
  readonly id: number;
  readonly stage: Stage;
  readonly pools: readonly ReservationPool[];
}

/** What the stages make of one new flow. It is reused, so only the counted part of each list is valid. */
export class Translation {
  count: number = 0;
  /** By id. */
  readonly stages: number[] = [];
  readonly keys: FlowKey[] = [];
  claimCount: number = 0;
  readonly claims: number[] = [];
  /** A stage left it alone because it goes to a pool's address that does not lead to a holder. */
  isStray: boolean = false;
  /** It has an address without the port that a packet of its own would have reserved. */
  isProvisional: boolean = false;
  /** It goes to a holder, who has not asked for it. */
  isInbound: boolean = false;
}

export interface TranslatorRules {
  /** Whether a public port can be reached from other VLANs than its holder's. */
  readonly joinsVlans: boolean;
  readonly isLive: boolean;
}

/** Composes `translate` along the chain for the flows of one IP version, and claims their reservations. */
export class Translator {
  readonly result: Translation = new Translation();
  failedStage: number = NONE;
  error: unknown = undefined;
  /** The VLANs that holders are on: the packet's, or after `traceBack` those of the holder that it found. */
  vlanKey: number = 0;
  private readonly steps: Step[] = [];
  private readonly reservations: Reservations;
  private readonly rules: TranslatorRules;
  private tenant: number = 0;
  private traits: number = 0;

  constructor(
    stages: readonly (Stage | undefined)[],
    pools: readonly ReservationPool[],
    reservations: Reservations,
    rules: TranslatorRules,
  ) {
    this.reservations = reservations;
    this.rules = rules;
    stageIdsOf(stages).forEach((id, index) => {
      const stage = stages[index];
      if (stage !== undefined)
        this.steps.push({ index, id, stage, pools: pools.filter(({ plan }) => plan.stage === id) });
    });
    if (this.steps.length > MAX_STAGES) throw new RangeError(`At most ${MAX_STAGES} NFs of a chain may translate`);
  }

  /** Tells the other methods whose packet they work on. */
  begin(tenant: number, vlanKey: number, traits: number): void {
    this.tenant = tenant;
    this.vlanKey = vlanKey;
    this.traits = traits;
  }

  /** `key` with its destination traced back through the stages to a holder, or `key` itself if it is not reserved. */
  traceBack(key: FlowKey): FlowKey {
    let traced = key;
    for (let at = this.steps.length - 1; at >= 0; at--) {
      const id = this.reservationAt(this.steps[at], traced);
      if (id === NONE) continue;
      traced = this.towardsHolder(traced, id);
      this.vlanKey = this.reservations.poolOf(id).holderVlanKey(id);
    }
    return traced;
  }

  /** Whether `key` translates to `translated`. If so, `result` holds its claims. */
  composesTo(key: FlowKey, translated: FlowKey): boolean {
    if (this.compose(key, true, true) !== COMPOSED) return false;
    const { count, keys } = this.result;
    if (count > 0 && isSameKey(keys[count - 1], translated)) return true;
    this.undo();
    return false;
  }

  /** Fills `result` and returns COMPOSED, or claims nothing and returns a Refusal. */
  compose(original: FlowKey, keepPorts: boolean, isTraced: boolean = false): number {
    const { result } = this;
    result.count = 0;
    result.claimCount = 0;
    result.isStray = false;
    result.isProvisional = false;
    result.isInbound = false;
    for (const step of this.steps) {
      let refusal: number;
      try {
        refusal = this.take(step, result.count === 0 ? original : result.keys[result.count - 1], keepPorts, isTraced);
        if (refusal === COMPOSED) continue;
        this.error = undefined;
      } catch (error) {
        refusal = Refusal.translateFailed;
        this.error = error;
      }
      this.failedStage = step.index;
      this.undo();
      return refusal;
    }
    return COMPOSED;
  }

  /** Whether a stage left a finished translation alone although it goes to an address of that stage's pools. */
  isStray(original: FlowKey, { stages, keys }: Translation): boolean {
    let key = original;
    for (const { id, pools } of this.steps) {
      const at = stages.indexOf(id);
      if (at !== NONE) key = keys[at];
      else if (pools.some((pool) => pool.has(key.dstAddress))) return true;
    }
    return false;
  }

  /** Gives up the claims in `result`, but for the first `kept`. */
  undo(kept: number = 0): void {
    const { result } = this;
    while (result.claimCount > kept) {
      const claim = result.claims[--result.claimCount];
      this.reservations.release(claim);
      this.reservations.forget(claim);
    }
  }

  /** Takes `key` through one stage. Stages get copies of keys, in case they change them. */
  private take(step: Step, key: FlowKey, keepPorts: boolean, isTraced: boolean): number {
    const { result } = this;
    const earlierClaims = result.claimCount;
    let pool: ReservationPool | undefined;
    let holder: unknown;
    let isToPool = false;
    for (const candidate of step.pools) {
      isToPool ||= candidate.has(key.dstAddress);
      if (holder !== undefined) continue;
      holder = step.stage.pools[candidate.plan.indexInStage].holder(copyKey(key));
      pool = candidate;
    }
    if (holder !== undefined && holder !== 'src' && holder !== 'dst') {
      throw new TypeError(`a pool's holder returned ${String(holder)}, not 'src', 'dst' or undefined`);
    }

    const hairpin = isToPool && holder === 'src' ? this.reservationAt(step, key) : NONE;
    const leadsNowhere = isToPool && holder !== 'dst' && hairpin === NONE;
    let reservation: Reservation | undefined;
    if (pool !== undefined && holder !== undefined && !leadsNowhere) {
      const isGuarded = this.rules.isLive && !isTraced && step.stage.pools[pool.plan.indexInStage].holderOpens === true;
      if (isGuarded && (holder === 'dst' || this.traits & Trait.error)) return Refusal.unsolicited;
      const id = this.reserve(pool, key, holder === 'src', keepPorts);
      if (id === NONE) return Refusal.poolEmpty;
      this.claim(id, holder === 'src' ? Role.src : Role.dst);
      reservation = { address: pool.publicAddress(id), port: pool.publicPort(id) };
    }

    const answer = step.stage.translate(copyKey(key), reservation);
    if (answer === undefined) {
      this.undo(earlierClaims);
      result.isStray ||= leadsNowhere;
      return COMPOSED;
    }
    let translated = acceptTranslation(answer, key, this.traits);
    if (hairpin !== NONE && translated.dstAddress === key.dstAddress && translated.dstPort === key.dstPort) {
      this.claim(hairpin, Role.hairpin);
      translated = this.towardsHolder(translated, hairpin);
    }
    result.stages[result.count] = step.id;
    result.keys[result.count++] = translated;
    result.isInbound ||= holder === 'dst';
    return COMPOSED;
  }

  private reserve(pool: ReservationPool, key: FlowKey, isSource: boolean, keepPort: boolean): number {
    const { tenant, vlanKey, traits } = this;
    const address = isSource ? key.srcAddress : key.dstAddress;
    const port = isSource ? key.srcPort : key.dstPort;
    let space = spaceOf(key.protocol, (traits & (isSource ? Trait.srcPort : Trait.dstPort)) !== 0);
    if (traits & Trait.misdirected && space !== Space.none) {
      // Else forged quotes could drain the pool in the name of any host.
      const held = pool.findHeld(tenant, vlanKey, space, address, port);
      if (held !== NONE) return held;
      space = Space.none;
      this.result.isProvisional = true;
    }
    return pool.reserve(tenant, vlanKey, space, address, port, keepPort);
  }

  private claim(id: number, role: number): void {
    this.result.claims[this.result.claimCount++] = this.reservations.claim(id, role);
  }

  /** The reservation of `key`'s destination in one of this stage's pools. */
  private reservationAt(step: Step, key: FlowKey): number {
    const space = spaceOf(key.protocol, (this.traits & Trait.dstPort) !== 0);
    for (const pool of step.pools) {
      const id = pool.findPublic(this.tenant, space, key.dstAddress, key.dstPort);
      if (id !== NONE && (this.rules.joinsVlans || pool.holderVlanKey(id) === this.vlanKey)) return id;
    }
    return NONE;
  }

  private towardsHolder(key: FlowKey, id: number): FlowKey {
    const pool = this.reservations.poolOf(id);
    return withDestination(key, pool.holderAddress(id), pool.holderPort(id));
  }
}
