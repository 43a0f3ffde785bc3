import type { FlowKey } from '@snf/packet';
import type { AddressIds } from './address-ids.ts';
import { NONE } from './arena.ts';
import type { BoundFlow } from './binding-reader.ts';
import { BindingStore } from './binding-store.ts';
import { DeadlineHeap } from './deadline-heap.ts';
import {
  FLOW_TIMES,
  FLOW_WORDS,
  FlowField,
  FlowState,
  FlowTable,
  FlowTime,
  IDLE_CLASS_SHIFT,
  PHASE_MASK,
} from './flow-table.ts';
import type { IdleClasses } from './idle-classes.ts';
import type { Reservations } from './reservations.ts';
import { nextPhase } from './tcp-phase.ts';
import type { Translation } from './translator.ts';

/**
 * A flow's life: opened, refreshed, ended, recycled. The heap is lazy: a packet only stamps its flow's record, and an
 * entry that is earlier than the flow's real deadline is moved when it comes up.
 */
export class LiveFlows {
  readonly table: FlowTable = new FlowTable();
  readonly bindings: BindingStore;
  opened: number = 0;
  /** No poll has a flow to give at or before this time. */
  quietUntilUs: number = Infinity;
  /** When the flow that was last polled ended. */
  endedUs: number = 0;
  private readonly heap: DeadlineHeap = new DeadlineHeap();
  private idleClasses: IdleClasses;
  /** Flows that ended early and were not polled yet. */
  private readonly displaced: number[] = [];
  /** What `pollAny` has left to end. Any other change empties it. */
  private draining: number[] = [];

  constructor(idleClasses: IdleClasses, addressIds: AddressIds, reservations: Reservations) {
    this.idleClasses = idleClasses;
    this.bindings = new BindingStore(this.table.records, addressIds, reservations);
  }

  get size(): number {
    return this.heap.size;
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
    this.table.allocateAt(slot);
    this.bindings.store(slot, tenant, vlanKey, kind, key, translation);
    this.file(slot, key.protocol, translation, state);
  }

  /** Gives the live flows new idle times, which run from when each was last seen. */
  reclassify(idleClasses: IdleClasses): void {
    const { records } = this.table;
    this.idleClasses = idleClasses;
    for (const slot of this.heap.allSlots()) {
      const stages = this.bindings.stagesOf(slot);
      const idleClass = idleClasses.classify(records.get(slot, FlowField.kind) & 0xff, {
        count: stages.length,
        stages,
      });
      records.set(
        slot,
        FlowField.state,
        (records.get(slot, FlowField.state) & ((1 << IDLE_CLASS_SHIFT) - 1)) | idleClass,
      );
      this.heap.move(slot, this.deadlineUs(slot));
    }
    this.changed();
  }

  /** Starts the idle time of a flow that was just opened. */
  start(slot: number, nowUs: number, packetUs: number): void {
    const { times } = this.table;
    times[slot * FLOW_TIMES + FlowTime.lastSeenUs] = nowUs;
    times[slot * FLOW_TIMES + FlowTime.latestPacketUs] = packetUs;
    this.heap.add(slot, this.deadlineUs(slot));
    this.changed();
  }

  /** Call it after the packet has stamped the record. */
  followTcp(slot: number, tcpFlags: number, reverse: number): void {
    const { words } = this.table.records;
    const before = words[slot * FLOW_WORDS + FlowField.state];
    const after = (before & ~PHASE_MASK) | nextPhase(before & PHASE_MASK, tcpFlags, reverse);
    if (after === before) return;
    words[slot * FLOW_WORDS + FlowField.state] = after;
    if (this.idleClasses.idleUs(after) >= this.idleClasses.idleUs(before)) return;
    this.heap.move(slot, this.deadlineUs(slot));
    this.changed();
  }

  /** Ends a flow at once. The next poll reports it. */
  displace(slot: number): void {
    this.end(slot);
    this.displaced.push(slot);
    this.changed();
  }

  pollExpired(nowUs: number): number {
    const { heap } = this;
    let slot = this.displaced.shift() ?? NONE;
    if (slot !== NONE) this.endedUs = nowUs;
    while (slot === NONE && heap.firstDeadlineUs < nowUs) {
      const deadlineUs = this.deadlineUs(heap.firstSlot);
      if (deadlineUs > heap.firstDeadlineUs) {
        heap.move(heap.firstSlot, deadlineUs);
        continue;
      }
      slot = heap.firstSlot;
      this.endedUs = deadlineUs;
      this.end(slot);
    }
    this.changed();
    return slot;
  }

  /** Oldest flow first. */
  pollAny(nowUs: number): number {
    let slot = this.displaced.shift() ?? NONE;
    if (slot === NONE) {
      if (this.draining.length === 0) this.draining = this.heap.newestFirst();
      slot = this.draining.pop() ?? NONE;
      if (slot === NONE) return NONE;
      this.end(slot);
    }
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

  private file(slot: number, protocol: number, translation: Translation, state: number): void {
    const idleClass = this.idleClasses.classify(protocol, translation);
    this.table.records.set(slot, FlowField.state, state | FlowState.occupied | idleClass);
    this.table.file(slot);
  }

  private end(slot: number): void {
    this.heap.remove(slot);
    this.table.unfile(slot);
    this.bindings.release(slot);
    this.table.records.increase(slot, FlowField.state, FlowState.ended);
  }

  private deadlineUs(slot: number): number {
    const { times, records } = this.table;
    return times[slot * FLOW_TIMES + FlowTime.lastSeenUs] + this.idleClasses.idleUs(records.get(slot, FlowField.state));
  }

  private changed(): void {
    if (this.draining.length > 0) this.draining = [];
    this.reckonQuiet();
  }

  private reckonQuiet(): void {
    this.quietUntilUs = this.displaced.length > 0 ? -Infinity : this.heap.firstDeadlineUs;
  }
}
