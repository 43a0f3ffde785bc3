import { type FlowKey, Protocol } from '@snf/packet';
import type { AddressIds } from './address-ids.ts';
import type { BoundFlow } from './binding-reader.ts';
import { Rank } from './eviction-order.ts';
import { FlowState, Kind, MATCH_BITS, Match } from './flow-record.ts';
import { isConnection } from './idle-classes.ts';
import { portsOf } from './keys.ts';
import type { LiveFlows } from './live-flows.ts';
import { planPools } from './pool-plan.ts';
import { keyOfProbe, ProbeAt } from './probe.ts';
import type { Reservations } from './reservations.ts';
import { NONE } from './rows.ts';
import { type StageIds, stageIdsOf } from './stage-ids.ts';
import { Seen } from './tcp-phase.ts';
import { COMPOSED, type Translation, Translator } from './translator.ts';
import { type AdmissionOptions, Refusal, type Share, type Stage } from './types.ts';
import type { VlanJoin } from './vlan-join.ts';

/** How many ports a new flow is offered before it is refused with `keyTaken`. */
const MAX_TRIES: number = 16;

export interface OpenerParts {
  readonly flows: LiveFlows;
  readonly addressIds: AddressIds;
  readonly reservations: Reservations;
  /** Undefined when both directions of a flow must bear the same VLAN ids. */
  readonly vlans: VlanJoin | undefined;
  readonly share: Share;
}

/** Makes new flows: it translates their keys, and finds room for them. */
export class Opener {
  /** The place of the stage behind the last refusal other than `tableFull`, and what it threw. */
  failedStage: number = NONE;
  error: unknown = undefined;
  stageIds: StageIds = [];
  private readonly options: AdmissionOptions;
  private readonly parts: OpenerParts;
  private stages: readonly (Stage | undefined)[] = [];
  /** For IPv4 and for IPv6. */
  private translators: readonly Translator[] = [];

  constructor(options: AdmissionOptions, parts: OpenerParts) {
    this.options = options;
    this.parts = parts;
  }

  /** If it throws, nothing has changed. */
  setStages(stages: readonly (Stage | undefined)[]): void {
    const { reservations, share, vlans } = this.parts;
    const pools = reservations.preparePools(planPools(stages, share));
    const rules = { joinsVlans: vlans !== undefined, isLive: this.options.isLive === true };
    this.translators = [false, true].map((isIpv6) => {
      const ownPools = pools.filter(({ plan }) => plan.isIpv6 === isIpv6);
      return new Translator(stages, ownPools, reservations, rules);
    });
    this.stages = stages;
    this.stageIds = stageIdsOf(stages);
    this.parts.flows.bindings.bindingView.stageIds = this.stageIds;
    reservations.usePools(pools);
  }

  /** The VLAN key of the holder that the probe's destination is reserved for, if it is. */
  holderVlanKey(probe: Int32Array, tenant: number, vlanKey: number): number | undefined {
    const translator = this.translatorFor(probe, tenant, vlanKey);
    const key = keyOfProbe(probe);
    return translator.traceBack(key) === key ? undefined : translator.vlanKey;
  }

  /** Whether the present stages stand by a translation that earlier ones made. */
  keepsTranslation(slot: number): boolean {
    const binding = this.parts.flows.bindings.view(slot);
    return this.stages.every((stage, index) => {
      const translated = binding.keyAfter(index);
      return translated === undefined || stage?.keepsTranslation?.(binding.keyBefore(index), translated) !== false;
    });
  }

  /** The match that the probe has with its new flow, or a Refusal. */
  open(probe: Int32Array, tenant: number, vlanKey: number, nowUs: number, packetUs: number): number {
    const { flows, vlans } = this.parts;
    if (flows.size >= this.options.maxFlows && !flows.canEvict) return Refusal.tableFull;
    const kind = probe[ProbeAt.kind];
    const translator = this.translatorFor(probe, tenant, vlanKey);
    const { result } = translator;
    const key = keyOfProbe(probe);
    const traced = translator.traceBack(key);
    const holderVlanKey = translator.vlanKey;
    const isReturning = traced !== key && translator.composesTo(traced, key);
    if (!isReturning) {
      translator.vlanKey = vlanKey;
      const outcome = this.compose(translator, tenant, vlanKey, kind, key);
      if (outcome !== COMPOSED) return outcome;
    } else if (!this.vacate(tenant, vlanKey, kind, traced) || !this.vacate(tenant, holderVlanKey, kind, traced)) {
      return this.refuseKey(translator);
    }
    if (flows.size >= this.options.maxFlows) flows.evict();

    const { protocol } = key;
    // Only TCP shows whether it is open. A stranger's packets must not hold a port for as long as a connection would.
    let state = protocol === Protocol.tcp ? 0 : Seen.open;
    if (result.isInbound || result.isStray || (state !== 0 && isConnection(protocol))) state |= FlowState.needsAnswer;
    state |= yielding(result, traced === key);
    const slot = flows.open(tenant, vlanKey, kind, isReturning ? traced : key, result, state);
    flows.start(slot, result.isStray ? Rank.stray : Rank.unanswered, nowUs, packetUs);
    if (isReturning && holderVlanKey !== vlanKey) flows.table.setReplyVlan(slot, holderVlanKey);
    else vlans?.open(slot);
    return (slot << MATCH_BITS) | (isReturning ? Match.final : 0);
  }

  /** False, with nothing changed, if the table is full, or the slot, a key or a port is taken. */
  restore(slot: number, flow: BoundFlow, nowUs: number, packetUs: number): boolean {
    const { flows, reservations, vlans } = this.parts;
    if (flows.size >= this.options.maxFlows || !flows.table.isFree(slot)) return false;
    const { tenant, vlanKey, kind, key, translation, mappings } = flow;
    const { count, keys } = translation;
    if (this.findKey(tenant, vlanKey, kind, key) !== NONE) return false;
    if (count > 0 && this.findKey(tenant, vlanKey, kind, keys[count - 1]) !== NONE) return false;
    if (!reservations.canRestore(mappings)) return false;

    for (const mapping of mappings) {
      translation.claims[translation.claimCount++] = reservations.restore(mapping, mapping.role);
    }
    translation.isStray = this.translators[kind & Kind.ipv6 ? 1 : 0].isStray(key, translation);
    const state = Seen.open | yielding(translation, true) | (translation.isStray ? FlowState.needsAnswer : 0);
    flows.reopen(slot, flow, state);
    flows.start(slot, translation.isStray ? Rank.stray : Rank.restored, nowUs, packetUs);
    vlans?.open(slot);
    return true;
  }

  private compose(translator: Translator, tenant: number, vlanKey: number, kind: number, key: FlowKey): number {
    const { result } = translator;
    for (let tries = 1; ; tries++) {
      const outcome = translator.compose(key, tries === 1);
      if (outcome !== COMPOSED) {
        this.failedStage = translator.failedStage;
        this.error = translator.error;
        return outcome;
      }
      if (result.count === 0 || this.vacate(tenant, vlanKey, kind, result.keys[result.count - 1])) return COMPOSED;
      if (result.claimCount === 0 || tries === MAX_TRIES) return this.refuseKey(translator);
      translator.undo();
    }
  }

  /** Whether `key` is free, after displacing a flow that yields or whose connection has closed. */
  private vacate(tenant: number, vlanKey: number, kind: number, key: FlowKey): boolean {
    const { flows } = this.parts;
    const match = this.findKey(tenant, vlanKey, kind, key);
    if (match === NONE) return true;
    const slot = match >> MATCH_BITS;
    if (!flows.table.is(slot, FlowState.yields) && !flows.hasClosed(slot)) return false;
    flows.displace(slot);
    return true;
  }

  private findKey(tenant: number, vlanKey: number, kind: number, key: FlowKey): number {
    const { addressIds, flows } = this.parts;
    const src = addressIds.find(key.srcAddress);
    return flows.table.find(tenant, vlanKey, kind, src, addressIds.find(key.dstAddress), portsOf(key));
  }

  private refuseKey(translator: Translator): number {
    this.failedStage = this.stageIds.indexOf(translator.result.stages[translator.result.count - 1]);
    this.error = undefined;
    translator.undo();
    return Refusal.keyTaken;
  }

  private translatorFor(probe: Int32Array, tenant: number, vlanKey: number): Translator {
    const translator = this.translators[probe[ProbeAt.kind] & Kind.ipv6 ? 1 : 0];
    translator.begin(tenant, vlanKey, probe[ProbeAt.traits]);
    return translator;
  }
}

function yielding({ isStray, isProvisional }: Translation, isUnreserved: boolean): number {
  const asStray = isStray ? FlowState.yields | (isUnreserved ? FlowState.awaitsMapping : 0) : 0;
  return asStray | (isProvisional ? FlowState.yields | FlowState.provisional : 0);
}
