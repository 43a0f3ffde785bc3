import { type FlowKey, Protocol } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import { AddressIds } from './address-ids.ts';
import { NONE } from './arena.ts';
import { readBinding } from './binding-reader.ts';
import { FLOW_TIMES, FLOW_WORDS, FlowField, FlowState, FlowTime, MATCH_BITS, Match } from './flow-table.ts';
import { FragmentTable } from './fragment-table.ts';
import { IdleClasses } from './idle-classes.ts';
import { portsOf } from './keys.ts';
import { LiveFlows } from './live-flows.ts';
import { planPools } from './pool-plan.ts';
import { IPV6_KIND, keyOfProbe, PROBE_WORDS, ProbeAt, readProbe, Trait } from './probe.ts';
import { Reservations } from './reservations.ts';
import { ESTABLISHED_PHASE, nextPhase } from './tcp-phase.ts';
import { COMPOSED, Translator } from './translator.ts';
import { PacketFlag, Refusal, type Share, type Stage } from './types.ts';

/** How many ports a new flow is offered before it is refused with `keyTaken`. */
const MAX_TRIES: number = 16;
/** `restore` takes slots below this or below twice `maxFlows`, so that a damaged number cannot take all memory. */
const MIN_RESTORABLE_SLOTS: number = 1 << 22;

export interface AdmissionOptions {
  readonly maxFlows: number;
  /** Replaces the default of 300 s, and caps the stages' idle times. */
  readonly idleTimeoutUs?: number;
  /** One per NF; undefined for an NF that translates nothing. */
  readonly stages: readonly (Stage | undefined)[];
  /** Uses only this part of each pool's ports, so that several ingress points never hand out the same one. */
  readonly share?: Share;
}

/** Gives each packet its flow, as a dense slot. For each packet: `advance`, drain `pollExpired`, `admit`. */
export class Admission {
  /** The PacketFlag bits of the packet just admitted. */
  flags: number = 0;
  /** That packet's time, never decreasing within its flow. After a poll, the time at which the flow ended. */
  flowTimeUs: number = 0;
  /** The stage behind the last `poolEmpty`, `keyTaken` or `translateFailed`. */
  failedStage: number = NONE;
  /** What was thrown, after `translateFailed`. */
  error: unknown = undefined;
  private latestUs: number = -Infinity;
  private readonly maxFlows: number;
  private readonly probe: Int32Array = new Int32Array(PROBE_WORDS);
  private readonly fragments: FragmentTable = new FragmentTable();
  private readonly addressIds: AddressIds = new AddressIds();
  private readonly flows: LiveFlows;
  private readonly reservations: Reservations = new Reservations();
  private readonly idleTimeoutUs: number | undefined;
  private readonly share: Share;
  private readonly stageCount: number;
  private ipv4Translator: Translator = new Translator([], [], this.reservations);
  private ipv6Translator: Translator = this.ipv4Translator;

  constructor({ maxFlows, idleTimeoutUs, stages, share = { index: 0, count: 1 } }: AdmissionOptions) {
    if (!(maxFlows >= 1)) throw new RangeError(`maxFlows must be at least 1, not ${maxFlows}`);
    this.maxFlows = maxFlows;
    this.idleTimeoutUs = idleTimeoutUs;
    this.share = { ...share };
    this.stageCount = stages.length;
    this.flows = new LiveFlows(new IdleClasses([], idleTimeoutUs), this.addressIds, this.reservations);
    this.setStages(stages);
  }

  /** The latest time so far, and 0 before any. */
  get nowUs(): number {
    return this.latestUs === -Infinity ? 0 : this.latestUs;
  }

  /** No flow expires before this time, though none may at it. Infinity without flows. */
  get nextExpiryUs(): number {
    return Math.max(this.latestUs, Math.floor(this.flows.quietUntilUs) + 1);
  }

  get flowsSeen(): number {
    return this.flows.opened;
  }

  get liveFlows(): number {
    return this.flows.size;
  }

  advance(timeUs: number): void {
    if (timeUs > this.latestUs) this.latestUs = timeUs;
  }

  /** The slot of a flow that has now ended, or -1. */
  pollExpired(): number {
    return this.latestUs > this.flows.quietUntilUs ? this.polled(this.flows.pollExpired(this.latestUs)) : NONE;
  }

  /** Ends the oldest flow and returns its slot, or -1 when there is none. */
  pollAny(): number {
    return this.polled(this.flows.pollAny(this.latestUs));
  }

  /** The slot of the packet's flow, or a Refusal. */
  admit(packet: PacketView, timeUs: number, tenant: number, lookedAhead: boolean): number {
    const { probe, flows } = this;
    if (!packet.isFragment) readProbe(packet, probe);
    else if (!this.probeFragment(packet, tenant, lookedAhead)) return Refusal.needsLookahead;
    this.advance(timeUs);

    const kind = probe[ProbeAt.kind];
    const src = kind & IPV6_KIND ? this.addressIds.findIpv6(probe, ProbeAt.src) : probe[ProbeAt.src];
    const dst = kind & IPV6_KIND ? this.addressIds.findIpv6(probe, ProbeAt.dst) : probe[ProbeAt.dst];
    const match = flows.table.find(tenant | 0, packet.vlanKey | 0, kind, src, dst, probe[ProbeAt.ports]);
    if (match === NONE) return this.open(packet, timeUs, tenant | 0);

    const slot = match >> MATCH_BITS;
    const state = flows.table.records.words[slot * FLOW_WORDS + FlowField.state];
    if (state & FlowState.yields && this.isOutdated(match, packet, tenant | 0)) {
      flows.displace(slot);
      return this.open(packet, timeUs, tenant | 0);
    }
    // An ICMP error keeps no flow alive (RFC 5508).
    if (probe[ProbeAt.traits] & Trait.error) return this.join(match, timeUs, false);
    this.join(match, timeUs, true);
    if (hasTcpHeader(packet)) flows.followTcp(slot, packet.tcpFlags, match & Match.reverse);
    return slot;
  }

  /** `admit` for the common packet: plain, and of the flow that `prefetch` guessed. Else NONE, and nothing changes. */
  admitGuessed(packet: PacketView, timeUs: number, tenant: number, guess: number): number {
    if (packet.isPlain !== true) return NONE;
    const { view, ipAt, protocol } = packet;
    const src = view.getInt32(ipAt + 12);
    const dst = view.getInt32(ipAt + 16);
    const match = this.flows.table.confirm(guess, tenant, protocol, src, dst, view.getInt32(ipAt + 20));
    if (match === NONE) return NONE;
    const slot = this.join(match, timeUs, true);
    if (protocol === Protocol.tcp) this.flows.followTcp(slot, view.getUint8(ipAt + 33), match & Match.reverse);
    return slot;
  }

  /** Shows a packet that is still to come. Only a first fragment is noted. */
  foresee(packet: PacketView, tenant: number): void {
    if (!packet.isFragment || packet.fragmentOffset !== 0) return;
    // A datagram that is still arriving keeps its id from a later one that reuses it.
    if (!this.fragments.recall(packet, tenant, this.latestUs, this.probe)) this.probeFragment(packet, tenant, true);
  }

  /**
   * Loads the memory of packets that are about to be admitted side by side, which is several times faster than one
   * cache miss after another. It replaces each hint by a guess for `admitGuessed`, and decides nothing.
   */
  prefetch(hints: Int32Array, slots: Int32Array, count: number): void {
    this.flows.table.prefetch(hints, slots, count);
  }

  bindingLength(slot: number): number {
    return this.flows.bindings.length(slot);
  }

  /** Valid until the slot is recycled. */
  writeBinding(slot: number, to: DataView, at: number): void {
    this.flows.bindings.write(slot, to, at);
  }

  /** Lets a new flow have the slot of one that a poll returned. */
  recycle(slot: number): void {
    this.flows.recycle(slot);
  }

  /** New flows get these stages. Live flows take only their idle times. If it throws, nothing has changed. */
  setStages(stages: readonly (Stage | undefined)[]): void {
    const { reservations } = this;
    if (stages.length !== this.stageCount) {
      throw new RangeError(`The number of NFs in the chain cannot change from ${this.stageCount} to ${stages.length}`);
    }
    const idleClasses = new IdleClasses(stages, this.idleTimeoutUs);
    const pools = reservations.preparePools(planPools(stages, this.share));
    [this.ipv4Translator, this.ipv6Translator] = [false, true].map((isIpv6) => {
      const ownPools = pools.filter(({ plan }) => plan.isIpv6 === isIpv6);
      return new Translator(stages, ownPools, reservations);
    });
    reservations.usePools(pools);
    this.flows.reclassify(idleClasses);
  }

  /**
   * Rebuilds a live flow in `slot` from what `writeBinding` wrote, as last seen at `nowUs`. False, with nothing changed,
   * if the binding is malformed, the table is full, or the slot, a key or a port is taken.
   */
  restore(slot: number, binding: DataView, at: number, nowUs: number): boolean {
    const { flows, reservations } = this;
    if (!Number.isFinite(nowUs)) throw new RangeError(`nowUs must be a finite number, not ${nowUs}`);
    if (slot >>> 0 !== slot || slot >= Math.max(MIN_RESTORABLE_SLOTS, 2 * this.maxFlows)) return false;
    const flow = readBinding(binding, at, this.stageCount);
    if (flow === undefined || flows.size >= this.maxFlows || !flows.table.isFree(slot)) return false;
    const { tenant, vlanKey, kind, key, translation, mappings } = flow;
    const keys = [key, ...translation.keys.slice(-1)];
    if (keys.some((own) => this.findKey(tenant, vlanKey, kind, own) !== NONE)) return false;
    if (!reservations.canRestore(mappings)) return false;

    for (const mapping of mappings)
      translation.claims[translation.claimCount++] = reservations.restore(mapping, mapping.role);
    const translator = kind & IPV6_KIND ? this.ipv6Translator : this.ipv4Translator;
    let state = key.protocol === Protocol.tcp ? ESTABLISHED_PHASE : 0;
    if (translator.isStray(key, translation)) state |= FlowState.yields | FlowState.awaitsMapping;
    if (translation.isProvisional) state |= FlowState.yields | FlowState.provisional;
    this.advance(nowUs);
    flows.reopen(slot, flow, state);
    flows.start(slot, this.latestUs, nowUs);
    return true;
  }

  private join(match: number, timeUs: number, keepsAlive: boolean): number {
    const { times } = this.flows.table;
    const slot = match >> MATCH_BITS;
    const timesAt = slot * FLOW_TIMES;
    if (timeUs > times[timesAt + FlowTime.latestPacketUs]) times[timesAt + FlowTime.latestPacketUs] = timeUs;
    if (keepsAlive) times[timesAt + FlowTime.lastSeenUs] = this.latestUs;
    this.flowTimeUs = times[timesAt + FlowTime.latestPacketUs];
    this.flags = (match & Match.reverse ? PacketFlag.reverse : 0) | (match & Match.final ? PacketFlag.returning : 0);
    return slot;
  }

  private polled(slot: number): number {
    if (slot !== NONE) this.flowTimeUs = this.flows.endedUs;
    return slot;
  }

  /** False if it takes a look ahead. */
  private probeFragment(packet: PacketView, tenant: number, lookedAhead: boolean): boolean {
    const { fragments, probe, latestUs } = this;
    const isFirst = packet.fragmentOffset === 0;
    if (!isFirst && fragments.recall(packet, tenant, latestUs, probe)) return true;
    if (!isFirst && !lookedAhead) return false;
    readProbe(packet, probe);
    if (isFirst) fragments.note(packet, tenant, latestUs, probe);
    return true;
  }

  /** Whether a stray or provisional flow must make way for the real one that this packet opens. */
  private isOutdated(match: number, packet: PacketView, tenant: number): boolean {
    const { table } = this.flows;
    const slot = match >> MATCH_BITS;
    if (table.is(slot, FlowState.provisional) && (this.probe[ProbeAt.traits] & Trait.misdirected) === 0) return true;
    if (!table.is(slot, FlowState.awaitsMapping) || match & (Match.reverse | Match.final)) return false;
    const key = keyOfProbe(this.probe);
    return this.translatorFor(tenant, packet.vlanKey | 0).traceBack(key) !== key;
  }

  private open(packet: PacketView, timeUs: number, tenant: number): number {
    const { flows } = this;
    if (flows.size >= this.maxFlows) return Refusal.tableFull;
    const vlanKey = packet.vlanKey | 0;
    const translator = this.translatorFor(tenant, vlanKey);
    const { result } = translator;
    const key = keyOfProbe(this.probe);
    const traced = translator.traceBack(key);
    const isReturning = traced !== key && translator.composesTo(traced, key);
    if (isReturning && !this.vacate(tenant, vlanKey, traced)) return this.refuseKey(translator);
    for (let tries = 1; !isReturning; tries++) {
      const outcome = translator.compose(key, tries === 1);
      if (outcome !== COMPOSED) {
        this.failedStage = translator.failedStage;
        this.error = translator.error;
        return outcome;
      }
      if (result.count === 0 || this.vacate(tenant, vlanKey, result.keys[result.count - 1])) break;
      if (result.claimCount === 0 || tries === MAX_TRIES) return this.refuseKey(translator);
      translator.undo();
    }

    let state = hasTcpHeader(packet) ? nextPhase(0, packet.tcpFlags, 0) : 0;
    if (result.isStray) state |= FlowState.yields | (traced === key ? FlowState.awaitsMapping : 0);
    if (result.isProvisional) state |= FlowState.yields | FlowState.provisional;
    const slot = flows.open(tenant, vlanKey, this.probe[ProbeAt.kind], isReturning ? traced : key, result, state);
    flows.start(slot, this.latestUs, timeUs);
    this.flags = isReturning ? PacketFlag.first | PacketFlag.returning : PacketFlag.first;
    this.flowTimeUs = timeUs;
    return slot;
  }

  /** Whether `key` is free, after displacing a flow that yields. */
  private vacate(tenant: number, vlanKey: number, key: FlowKey): boolean {
    const { table } = this.flows;
    const match = this.findKey(tenant, vlanKey, this.probe[ProbeAt.kind], key);
    if (match === NONE) return true;
    if (!table.is(match >> MATCH_BITS, FlowState.yields)) return false;
    this.flows.displace(match >> MATCH_BITS);
    return true;
  }

  private findKey(tenant: number, vlanKey: number, kind: number, key: FlowKey): number {
    const src = this.addressIds.find(key.srcAddress);
    const dst = this.addressIds.find(key.dstAddress);
    return this.flows.table.find(tenant, vlanKey, kind, src, dst, portsOf(key));
  }

  private refuseKey(translator: Translator): number {
    this.failedStage = translator.result.stages[translator.result.count - 1];
    this.error = undefined;
    translator.undo();
    return Refusal.keyTaken;
  }

  private translatorFor(tenant: number, vlanKey: number): Translator {
    const translator = this.probe[ProbeAt.kind] & IPV6_KIND ? this.ipv6Translator : this.ipv4Translator;
    translator.begin(tenant, vlanKey, this.probe[ProbeAt.traits]);
    return translator;
  }
}

function hasTcpHeader(packet: PacketView): boolean {
  return packet.protocol === Protocol.tcp && packet.hasPorts;
}
