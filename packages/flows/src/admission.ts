import { Protocol, TcpFlag } from '@snf/packet';
import { hasRightChecksums, type PacketView } from '@snf/packet/internal';
import { AddressIds } from './address-ids.ts';
import { Admitted } from './admitted.ts';
import { BoundFlow } from './binding-reader.ts';
import type { BindingView } from './binding-view.ts';
import { FlowField, FlowState, flagsOf, Kind, MATCH_BITS, Match } from './flow-record.ts';
import { FragmentIds } from './fragment-ids.ts';
import { FragmentTable } from './fragment-table.ts';
import { IdleClasses, isConnection } from './idle-classes.ts';
import { LiveFlows } from './live-flows.ts';
import { Opener } from './opener.ts';
import { PlainPath } from './plain-path.ts';
import { ProbeAt, readProbe, Trait } from './probe.ts';
import { Reservations } from './reservations.ts';
import { NONE, type Rows } from './rows.ts';
import { restoreStanding, writeStandings } from './standings.ts';
import { isOpening, Segment } from './tcp-phase.ts';
import type { Ticks } from './ticks.ts';
import { type AdmissionOptions, PacketFlag, Refusal, type Stage, type Ticker } from './types.ts';
import { VlanJoin } from './vlan-join.ts';

/** `restore` takes slots below this or below twice `maxFlows`, so that a damaged number cannot take all memory. */
const MIN_RESTORABLE_SLOTS: number = 1 << 22;

/**
 * Gives each packet its flow, as a dense slot. For each packet: `advance`, poll until neither `pollExpired` nor then
 * `pollTick` gives a flow, `admit`.
 */
export class Admission {
  /** The PacketFlag bits of the packet just admitted. */
  flags: number = 0;
  /** That packet's time, never decreasing within its flow. After a poll, the time of the flow's end or tick. */
  flowTimeUs: number = 0;
  /** A faster way for most packets, with the same results. */
  readonly plain: PlainPath;
  private readonly options: AdmissionOptions;
  private readonly probe: Int32Array = new Int32Array(ProbeAt.words);
  private readonly segment: Segment = new Segment();
  private readonly bound: BoundFlow = new BoundFlow();
  private readonly fragments: FragmentTable = new FragmentTable();
  private readonly fragmentIds: FragmentIds;
  private readonly addressIds: AddressIds = new AddressIds();
  private readonly flows: LiveFlows;
  private readonly vlans: VlanJoin | undefined;
  private readonly opener: Opener;

  constructor(options: AdmissionOptions, admitted: Admitted = new Admitted()) {
    const { maxFlows, idleTimeoutUs, stages, share = { index: 0, count: 1 } } = options;
    if (!(maxFlows >= 1)) throw new RangeError(`maxFlows must be at least 1, not ${maxFlows}`);
    const { addressIds } = this;
    const reservations = new Reservations();
    this.options = options;
    this.fragmentIds = new FragmentIds(share);
    this.flows = new LiveFlows(new IdleClasses([], idleTimeoutUs), addressIds, reservations);
    this.plain = new PlainPath(this.flows, admitted);
    this.vlans = options.vlans === 'strict' ? undefined : new VlanJoin(this.flows);
    this.opener = new Opener(options, { flows: this.flows, addressIds, reservations, vlans: this.vlans, share });
    this.setStages(stages);
    this.setTickers(options.tickers ?? []);
  }

  /** The flows' rows, by slot. The words from 16 on are free for the caller's columns, and `prefetch` loads them too. */
  get rows(): Rows {
    return this.flows.table.records;
  }

  /** The place of the stage behind the last refusal other than `tableFull`. */
  get failedStage(): number {
    return this.opener.failedStage;
  }

  /** What was thrown, after `translateFailed`. */
  get error(): unknown {
    return this.opener.error;
  }

  /** The latest time so far, and 0 before any. */
  get nowUs(): number {
    return this.flows.nowUs === -Infinity ? 0 : this.flows.nowUs;
  }

  /** No flow expires or ticks before this time, though none may at it. Infinity without flows. */
  get nextExpiryUs(): number {
    return Math.max(this.flows.nowUs, Math.min(Math.floor(this.flows.quietUntilUs) + 1, this.flows.ticks.firstDueUs));
  }

  /** It tells of the tick that was polled last. */
  get ticks(): Ticks {
    return this.flows.ticks;
  }

  get flowsSeen(): number {
    return this.flows.opened;
  }

  /** The unanswered flows that gave way in a full table. */
  get flowsEvicted(): number {
    return this.flows.evicted;
  }

  get liveFlows(): number {
    return this.flows.size;
  }

  advance(timeUs: number): void {
    if (timeUs > this.flows.nowUs) this.flows.nowUs = timeUs;
  }

  /** Advances, and returns true, if no poll would then give a flow. */
  advanceQuietly(timeUs: number): boolean {
    const { flows } = this;
    const nowUs = Math.max(timeUs, flows.nowUs);
    if (nowUs > flows.quietUntilUs || nowUs >= flows.ticks.firstDueUs) return false;
    flows.nowUs = nowUs;
    return true;
  }

  /** The slot of a flow that has now ended, or -1. */
  pollExpired(): number {
    return this.flows.nowUs > this.flows.quietUntilUs ? this.polled(this.flows.pollExpired(this.flows.nowUs)) : NONE;
  }

  /** The slot of a flow that is due to tick, or -1. One tick stands for all of that flow's up to `lateUs`. */
  pollTick(lateUs: number = -Infinity): number {
    const { ticks } = this.flows;
    const dueUs = ticks.firstDueUs;
    if (dueUs > this.flows.nowUs) return NONE;
    const slot = ticks.take(lateUs);
    this.flowTimeUs = this.flows.stamp(slot, dueUs);
    return slot;
  }

  /** Ends the oldest flow and returns its slot, or -1 when there is none. */
  pollAny(): number {
    return this.polled(this.flows.pollAny(this.flows.nowUs));
  }

  /** The slot of the packet's flow, or a Refusal. A fragment that is to be translated may get another IP id. */
  admit(packet: PacketView, timeUs: number, tenant: number, lookedAhead: boolean): number {
    const { probe } = this;
    this.advance(timeUs);
    if (!packet.isFragment) readProbe(packet, probe);
    else if (!this.fragments.read(packet, tenant, this.flows.nowUs, lookedAhead, probe)) return Refusal.needsLookahead;

    const segment = this.segmentOf(packet);
    const vlanKey = packet.isFragment ? probe[ProbeAt.vlanKey] : packet.vlanKey | 0;
    this.vlans?.enter(packet.isFragment ? probe[ProbeAt.networkKey] : packet.networkKey);
    const known = this.find(tenant | 0, vlanKey, segment);
    const match = known !== NONE ? known : this.opener.open(probe, tenant | 0, vlanKey, this.flows.nowUs, timeUs);
    if (match < 0) return match;
    const slot = match >> MATCH_BITS;
    this.flowTimeUs = this.flows.stamp(slot, timeUs);
    // An ICMP error is no answer, and keeps no flow alive (RFC 5508).
    if ((probe[ProbeAt.traits] & Trait.error) === 0) this.flows.keepAlive(match, vlanKey);
    this.flags = flagsOf(match);
    if (known === NONE) this.flags |= PacketFlag.first;
    if (segment !== undefined) this.flows.followTcp(slot, segment, match & Match.reverse);
    if (packet.isFragment && this.flows.table.is(slot, FlowState.hasTwoKeys)) this.renumber(packet, tenant, match);
    return slot;
  }

  /** After `needsLookahead`, shows a packet that is still to come. */
  foresee(packet: PacketView, tenant: number, timeUs: number): void {
    this.fragments.foresee(packet, tenant, timeUs);
  }

  /** For live traffic: this first fragment comes next, after the later ones that were held for it. */
  announce(packet: PacketView, tenant: number): void {
    this.fragments.announce(packet, tenant, this.flows.nowUs);
  }

  /**
   * Loads the memory of flows that are about to be restored side by side, which is several times faster than one
   * cache miss after another. It spoils the hints, and decides nothing.
   */
  prefetch(hints: Int32Array, slots: Int32Array, count: number): void {
    this.flows.table.prefetch(hints, slots, count);
  }

  /** The flow's keys, valid until the next call. */
  bindingOf(slot: number): BindingView {
    return this.flows.bindings.view(slot);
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

  /** Throws what `setStages` would. */
  checkStages(stages: readonly (Stage | undefined)[]): void {
    new Admission({ ...this.options, stages });
  }

  /**
   * New flows get these stages, and live flows their idle times. A flow ends if a stage that translated it is gone, or
   * two such have changed places. If it throws, nothing has changed.
   */
  setStages(stages: readonly (Stage | undefined)[]): void {
    const idleClasses = new IdleClasses(stages, this.options.idleTimeoutUs);
    this.opener.setStages(stages);
    this.fragments.looksIntoTunnels = stages.every((stage) => stage === undefined);
    this.flows.follow(this.opener.stageIds, idleClasses);
  }

  setTickers(tickers: readonly Ticker[]): void {
    this.flows.ticks.follow(tickers, () => this.flows.slots(), this.nowUs);
  }

  /**
   * Rebuilds a live flow in `slot` from what `writeBinding` wrote, as last seen at `nowUs`. False, with nothing changed,
   * if the binding is malformed or would end at `setStages`, the table is full, or the slot, a key or a port is taken.
   */
  restore(slot: number, binding: DataView, at: number, nowUs: number): boolean {
    const { maxFlows } = this.options;
    if (!Number.isFinite(nowUs)) throw new RangeError(`nowUs must be a finite number, not ${nowUs}`);
    if (slot >>> 0 !== slot || slot >= Math.max(MIN_RESTORABLE_SLOTS, 2 * maxFlows)) return false;
    if (!this.bound.read(binding, at, this.opener.stageIds)) return false;
    this.vlans?.enter(0);
    if (!this.opener.restore(slot, this.bound, Math.max(this.flows.nowUs, nowUs), nowUs)) return false;
    this.advance(nowUs);
    return true;
  }

  /** Each live flow's idle time and TCP phase, as bytes. */
  standings(): Uint8Array {
    return writeStandings(this.flows, this.nowUs);
  }

  /** Right after `restore`, with what `standings` gave when the flow had this slot. */
  restoreStanding(slot: number, standings: DataView): void {
    restoreStanding(this.flows, slot, standings);
  }

  /** The probe's match, or NONE. A flow that must make way for the one that this packet opens is ended. */
  private find(tenant: number, vlanKey: number, segment: Segment | undefined): number {
    const { probe, flows } = this;
    const kind = probe[ProbeAt.kind];
    const src = kind & Kind.ipv6 ? this.addressIds.findIpv6(probe, ProbeAt.src) : probe[ProbeAt.src];
    const dst = kind & Kind.ipv6 ? this.addressIds.findIpv6(probe, ProbeAt.dst) : probe[ProbeAt.dst];
    const ports = probe[ProbeAt.ports];
    const own = this.unlessOutdated(flows.table.find(tenant, vlanKey, kind, src, dst, ports), tenant, vlanKey, segment);
    if (this.vlans === undefined || (own !== NONE && !flows.table.is(own >> MATCH_BITS, FlowState.yields))) return own;

    let other = this.vlans.findAwaiting(tenant, vlanKey, kind, src, dst, ports, segment);
    if (other === NONE && (vlanKey !== 0 || flows.table.replyVlans > 0)) {
      // A public port names its flow, on whichever VLAN a packet comes.
      const holderVlanKey = this.opener.holderVlanKey(probe, tenant, vlanKey) ?? vlanKey;
      const held = holderVlanKey === vlanKey ? NONE : flows.table.find(tenant, holderVlanKey, kind, src, dst, ports);
      if (held !== NONE && held & Match.final) other = this.unlessOutdated(held, tenant, vlanKey, segment);
    }
    if (other === NONE) return own;
    if (own !== NONE) flows.displace(own >> MATCH_BITS);
    return other;
  }

  private unlessOutdated(match: number, tenant: number, vlanKey: number, segment: Segment | undefined): number {
    if (match === NONE || !this.isOutdated(match, tenant, vlanKey, segment)) return match;
    this.flows.displace(match >> MATCH_BITS);
    return NONE;
  }

  private isOutdated(match: number, tenant: number, vlanKey: number, segment: Segment | undefined): boolean {
    const { flows, opener, probe } = this;
    const slot = match >> MATCH_BITS;
    const state = flows.table.records.get(slot, FlowField.state);
    const traits = probe[ProbeAt.traits];
    const isOriginal = (match & Match.final) === 0;
    if (state & FlowState.provisional && (traits & Trait.misdirected) === 0) return true;
    if (state & FlowState.awaitsMapping && isOriginal && (match & Match.reverse) === 0) {
      if (opener.holderVlanKey(probe, tenant, vlanKey) !== undefined) return true;
    }
    if (segment !== undefined) {
      if (!isOpening(segment)) return false;
      return (
        flows.hasClosed(slot) || (isOriginal && state & FlowState.hasTwoKeys ? !opener.keepsTranslation(slot) : false)
      );
    }
    if ((state & FlowState.unchecked) === 0 || !isOriginal || traits & Trait.error) return false;
    flows.table.clear(slot, FlowState.unchecked);
    const isConnected = isConnection(probe[ProbeAt.kind] & Kind.protocol) && (state & FlowState.unanswered) === 0;
    return !isConnected && !opener.keepsTranslation(slot);
  }

  private segmentOf(packet: PacketView): Segment | undefined {
    if (packet.protocol !== Protocol.tcp || !packet.hasPorts) return undefined;
    // Hosts discard a segment whose header is impossible, so it moves no connection on.
    const offsetAt = packet.transportAt + 12;
    if (offsetAt >= packet.headersEndAt || packet.view.getUint8(offsetAt) >> 4 < 5) return undefined;
    const { segment } = this;
    segment.flags = packet.tcpFlags;
    segment.seq = packet.tcpSeq | 0;
    segment.ack = packet.tcpAck | 0;
    segment.length = packet.payloadLength;
    segment.hasWrongChecksum = (segment.flags & (TcpFlag.syn | TcpFlag.rst)) !== 0 && !hasRightChecksums(packet);
    return segment;
  }

  private renumber(packet: PacketView, tenant: number, match: number): void {
    const binding = this.flows.bindings.view(match >> MATCH_BITS);
    const key = binding.keyBefore(match & Match.final ? 0 : this.opener.stageIds.length);
    const [src, dst] = match & Match.reverse ? [key.dstAddress, key.srcAddress] : [key.srcAddress, key.dstAddress];
    const ipId = this.fragmentIds.idOf(packet, tenant, src, dst, this.flows.nowUs);
    if (ipId === packet.ipId) return;
    packet.ipId = ipId;
    packet.finish();
  }

  private polled(slot: number): number {
    if (slot !== NONE) this.flowTimeUs = this.flows.endedUs;
    return slot;
  }
}
