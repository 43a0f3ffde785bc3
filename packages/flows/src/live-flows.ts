import { type FlowKey, Protocol } from '@snf/packet';
import type { AddressIds } from './address-ids.ts';
import type { BoundFlow } from './binding-reader.ts';
import { BindingStore } from './binding-store.ts';
import { DeadlineHeap } from './deadline-heap.ts';
import { EvictionOrder, type Rank } from './eviction-order.ts';
import { FlowField, FlowState, FlowTime, Kind, MATCH_BITS, Match } from './flow-record.ts';
import { FlowTable } from './flow-table.ts';
import type { IdleClasses } from './idle-classes.ts';
import type { Reservations } from './reservations.ts';
import { NONE } from './rows.ts';
import { canFollow, type StageIds } from './stage-ids.ts';
import { isClosed, nextPhase, Seen, type Segment } from './tcp-phase.ts';
import { Ticks } from './ticks.ts';
import type { Translation } from './translator.ts';

/**
 * A flow's life: opened, refreshed, ended, recycled. The heap is lazy: a packet only stamps its flow's record, and an
 * entry that is earlier than the flow's real deadline is moved when it comes up.
 */
export class LiveFlows {
  readonly table: FlowTable = new FlowTable();
  readonly bindings: BindingStore;
  readonly ticks: Ticks = new Ticks();
  /** The running maximum of packet time. */
  nowUs: number = -Infinity;
  opened: number = 0;
  evicted: number = 0;
  /** No poll has a flow to give at or before this time. */
  quietUntilUs: number = Infinity;
  /** When the flow that was last polled ended. */
  endedUs: number = 0;
  private readonly heap: DeadlineHeap = new DeadlineHeap();
  private readonly evictionOrder: EvictionOrder = new EvictionOrder(this.table.details);
  private idleClasses: IdleClasses;
  /** Flows that ended early and were not polled yet. */
  private readonly displaced: number[] = [];
  private polledDisplaced: number = 0;
  /** What `pollAny` has left to end. Any other change empties it. */
  private draining: number[] = [];

  constructor(idleClasses: IdleClasses, addressIds: AddressIds, reservations: Reservations) {
    this.idleClasses = idleClasses;
    this.bindings = new BindingStore(this.table, addressIds, reservations);
  }

  get size(): number {
    return this.heap.size;
  }

  get canEvict(): boolean {
    return this.evictionOrder.first !== NONE;
  }

  /** Oldest first. */
  slots(): number[] {
    return this.heap.newestFirst().reverse();
  }

  isOlder(slot: number, other: number): boolean {
    return this.heap.isOlder(slot, other);
  }

  /** Whether the flow's TCP connection is over, so that its keys may serve another. */
  hasClosed(slot: number): boolean {
    const state = this.table.records.get(slot, FlowField.state);
    const isOneWayFin = (state & FlowState.unanswered) !== 0 && (state & Seen.forwardFin) !== 0;
    return isOneWayFin || isClosed(state);
  }

  open(tenant: number, vlanKey: number, kind: number, key: FlowKey, translation: Translation, state: number): number {
    const { table } = this;
    const slot = table.allocate();
    this.bindings.store(slot, tenant, vlanKey, kind, key, translation);
    this.file(slot, key.protocol, translation, state);
    this.opened++;
    return slot;
  }

  /** Like `open`, but in a given free slot, and not counted. */
  reopen(slot: number, { tenant, vlanKey, kind, key, translation }: BoundFlow, state: number): void {
    this.table.allocate(slot);
    this.bindings.store(slot, tenant, vlanKey, kind, key, translation);
    this.file(slot, key.protocol, translation, state | uncheckedIf(key.protocol, translation.count));
  }

  /**
   * Puts the live flows under another chain. Those whose translations it cannot follow end. The others get its idle
   * times, which run from when each was last seen.
   */
  follow(chain: StageIds, idleClasses: IdleClasses): void {
    const { records } = this.table;
    for (let slot = 0; slot < records.end; slot++) {
      if (this.bindings.lastStage(slot) === NONE || !this.table.is(slot, FlowState.occupied)) continue;
      const protocol = records.get(slot, FlowField.kind) & Kind.protocol;
      records.set(slot, FlowField.state, records.get(slot, FlowField.state) | uncheckedIf(protocol, 1));
    }
    // Traffic waits meanwhile, and most reloads change neither.
    if (idleClasses.equals(this.idleClasses)) return;
    this.idleClasses = idleClasses;
    for (const slot of this.heap.allSlots()) {
      const stages = this.bindings.stagesOf(slot);
      if (canFollow(chain, stages)) this.reclassify(slot, stages);
      else this.displace(slot);
    }
    this.changed();
  }

  /** Starts the idle time of a flow that was just opened. */
  start(slot: number, rank: Rank, nowUs: number, packetUs: number): void {
    const times = this.table.records.doubles;
    this.evictionOrder.add(slot, rank);
    times[slot * FlowTime.doubles + FlowTime.lastSeenUs] = nowUs;
    times[slot * FlowTime.doubles + FlowTime.latestPacketUs] = packetUs;
    this.heap.add(slot, this.deadlineUs(slot));
    this.ticks.add(slot, nowUs);
    this.changed();
  }

  /** For a reopened flow whose phase and time have been set back to what they were. */
  stand(slot: number, isAnswered: boolean): void {
    if (isAnswered) {
      this.evictionOrder.remove(slot);
      this.table.clear(slot, FlowState.unanswered);
    }
    this.heap.move(slot, this.deadlineUs(slot));
    this.changed();
  }

  /** The time of the flow's packet or tick, which never runs backwards within the flow. */
  stamp(slot: number, timeUs: number): number {
    const times = this.table.records.doubles;
    const at = slot * FlowTime.doubles + FlowTime.latestPacketUs;
    if (timeUs <= times[at]) return times[at];
    times[at] = timeUs;
    return timeUs;
  }

  /** A packet with this match has come now, on these VLANs. */
  keepAlive(match: number, vlanKey: number): void {
    const slot = match >> MATCH_BITS;
    this.table.records.doubles[slot * FlowTime.doubles + FlowTime.lastSeenUs] = this.nowUs;
    if (match & Match.reverse && this.table.is(slot, FlowState.unanswered | FlowState.awaitsReply)) {
      this.answer(slot, vlanKey);
    }
  }

  private answer(slot: number, vlanKey: number): void {
    const { table } = this;
    const before = table.records.get(slot, FlowField.state);
    if (before & FlowState.unanswered) this.evictionOrder.remove(slot);
    table.clear(slot, FlowState.unanswered);
    if (before & FlowState.awaitsReply) {
      if (vlanKey === table.records.get(slot, FlowField.vlanKey)) table.stopAwaitingReply(slot);
      else table.setReplyVlan(slot, vlanKey);
    }
    this.reschedule(slot, before);
  }

  /** Call it after the packet has stamped the record. */
  followTcp(slot: number, segment: Segment, reverse: number): void {
    const { words } = this.table.records;
    const flowAt = slot * FlowField.words;
    const before = words[flowAt + FlowField.state];
    const after = (before & ~Seen.all) | nextPhase(before & Seen.all, segment, reverse, words, flowAt + FlowField.seqs);
    if (after === before) return;
    words[flowAt + FlowField.state] = after;
    this.reschedule(slot, before);
  }

  /** Ends a flow at once. The next poll reports it, and frees its ports, so that a flow in its place can keep them. */
  displace(slot: number): void {
    this.end(slot);
    this.displaced.push(slot);
    this.changed();
  }

  evict(): void {
    this.evicted++;
    this.displace(this.evictionOrder.first);
  }

  pollExpired(nowUs: number): number {
    const { heap } = this;
    let slot = this.pollDisplaced();
    if (slot !== NONE) this.endedUs = nowUs;
    // A flow has its ticks up to its deadline, and none after.
    const untilUs = Math.min(nowUs, this.ticks.firstDueUs);
    while (slot === NONE && heap.firstDeadlineUs < untilUs) {
      const deadlineUs = this.deadlineUs(heap.firstSlot);
      if (deadlineUs > heap.firstDeadlineUs) {
        heap.move(heap.firstSlot, deadlineUs);
        continue;
      }
      slot = heap.firstSlot;
      this.endedUs = deadlineUs;
      this.end(slot);
    }
    if (slot !== NONE) this.bindings.release(slot);
    this.changed();
    return slot;
  }

  /** Oldest flow first. */
  pollAny(nowUs: number): number {
    let slot = this.pollDisplaced();
    if (slot === NONE) {
      if (this.draining.length === 0) this.draining = this.heap.newestFirst();
      slot = this.draining.pop() ?? NONE;
      if (slot === NONE) return NONE;
      this.end(slot);
    }
    this.bindings.release(slot);
    this.endedUs = nowUs;
    this.reckonQuiet();
    return slot;
  }

  recycle(slot: number): void {
    const { table } = this;
    if (!table.is(slot, FlowState.ended)) throw new RangeError(`Slot ${slot} holds no ended flow to recycle`);
    this.bindings.forget(slot);
    table.records.set(slot, FlowField.state, 0);
    table.records.free(slot);
  }

  private reclassify(slot: number, stages: number[]): void {
    const { records } = this.table;
    const protocol = records.get(slot, FlowField.kind) & Kind.protocol;
    const idleClass = this.idleClasses.classify(protocol, { count: stages.length, stages });
    const kept = records.get(slot, FlowField.state) & ((1 << FlowState.idleClassShift) - 1);
    records.set(slot, FlowField.state, kept | idleClass);
    this.heap.move(slot, this.deadlineUs(slot));
  }

  /** In the order of their ending. There can be a table full of them, so the list is never shifted. */
  private pollDisplaced(): number {
    const { displaced } = this;
    if (displaced.length === 0) return NONE;
    const slot = displaced[this.polledDisplaced++];
    if (this.polledDisplaced === displaced.length) this.polledDisplaced = displaced.length = 0;
    return slot;
  }

  private file(slot: number, protocol: number, translation: Translation, state: number): void {
    const idleClass = this.idleClasses.classify(protocol, translation);
    this.table.records.set(slot, FlowField.state, state | FlowState.occupied | FlowState.unanswered | idleClass);
    this.table.file(slot);
  }

  /** The heap finds out by itself about an idle time that has grown. */
  private reschedule(slot: number, stateBefore: number): void {
    const { idleClasses } = this;
    if (idleClasses.idleUs(this.table.records.get(slot, FlowField.state)) >= idleClasses.idleUs(stateBefore)) return;
    this.heap.move(slot, this.deadlineUs(slot));
    this.changed();
  }

  private end(slot: number): void {
    this.heap.remove(slot);
    this.ticks.remove(slot);
    this.table.unfile(slot);
    if (this.table.is(slot, FlowState.unanswered)) this.evictionOrder.remove(slot);
    this.table.records.increase(slot, FlowField.state, FlowState.ended);
  }

  private deadlineUs(slot: number): number {
    const { records } = this.table;
    const times = records.doubles;
    return (
      times[slot * FlowTime.doubles + FlowTime.lastSeenUs] + this.idleClasses.idleUs(records.get(slot, FlowField.state))
    );
  }

  private changed(): void {
    if (this.draining.length > 0) this.draining = [];
    this.reckonQuiet();
  }

  private reckonQuiet(): void {
    this.quietUntilUs = this.displaced.length > 0 ? -Infinity : this.heap.firstDeadlineUs;
  }
}

/** A TCP flow needs no mark, since its translation is checked at every SYN. */
function uncheckedIf(protocol: number, translations: number): number {
  return translations > 0 && protocol !== Protocol.tcp ? FlowState.unchecked : 0;
}
