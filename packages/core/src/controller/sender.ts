import { LaneClocks } from '@snf/clocks/internal';
import type { Rows } from '@snf/flows';
import { ReplayBuffer } from '@snf/ft';
import type { ReplicaSets } from '@snf/replication/internal';
import type { Bindings } from '@snf/runtime/internal';
import type { Group } from '../pipeline/group.ts';
import { MessageType, type Send } from '../wire/message.ts';
import { Note } from '../wire/output.ts';
import { Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { type Lot, writePackets } from '../wire/write-packets.ts';
import type { Costs } from './costs.ts';
import { FlowColumn, type InFlight, TicketField, TicketTime, type Upstream } from './in-flight.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

/** A batch this large goes at once; a smaller one when the input runs dry. */
export const BATCH_BYTES: number = 120 * 1024;

export interface SenderOptions {
  readonly lane: number;
  readonly table: UnitTable;
  /** Traffic time, by which units push state. */
  readonly clock: { readonly nowUs: number };
  readonly costs: Costs;
  readonly send: Send;
}

/** Stamps work and sends it to units, keeps each record until it is released, and knows where each flow is. */
export class Sender {
  readonly buffer: ReplayBuffer;
  readonly clocks: LaneClocks;
  readonly flows: Rows;
  private readonly inFlight: InFlight;
  private readonly bindings: Bindings;
  private readonly options: SenderOptions;
  /** By ticket. */
  private readonly records: (DataView | undefined)[];
  private readonly unsent: UnitEntry[] = [];
  private readonly notice: Work = new Work();

  constructor({ inFlight, flows, bindings }: Upstream, options: SenderOptions) {
    this.buffer = new ReplayBuffer(inFlight.window, { tickets: inFlight.rows, flows, column: FlowColumn.latestTicket });
    this.clocks = new LaneClocks(flows, FlowColumn.clocks);
    this.flows = flows;
    this.inFlight = inFlight;
    this.bindings = bindings;
    this.options = options;
    this.records = new Array(inFlight.window).fill(undefined);
  }

  // A flow's word holds two indexes of units, each plus one so that zeros mean nowhere.

  /** The unit that the flow's latest packet went to. */
  lastUnit(flow: number): UnitEntry | undefined {
    return this.options.table.at((this.flows.words[flow * FlowColumn.words + FlowColumn.units] & 0xffff) - 1);
  }

  /** The unit that processed the flow's latest released packet: it and its loggers keep that state. */
  homeUnit(flow: number): UnitEntry | undefined {
    return this.options.table.at((this.flows.words[flow * FlowColumn.words + FlowColumn.units] >>> 16) - 1);
  }

  setLastUnit(flow: number, unit: UnitEntry | undefined): void {
    const { words } = this.flows;
    const at = flow * FlowColumn.words + FlowColumn.units;
    words[at] = (words[at] & ~0xffff) | (unit === undefined ? 0 : unit.index + 1);
  }

  setHomeUnit(flow: number, unit: UnitEntry | undefined): void {
    const old = this.homeUnit(flow);
    if (old !== undefined) old.homed--;
    if (unit !== undefined) unit.homed++;
    const { words } = this.flows;
    const at = flow * FlowColumn.words + FlowColumn.units;
    words[at] = (words[at] & 0xffff) | (unit === undefined ? 0 : (unit.index + 1) << 16);
  }

  /** Gives work that is in the buffer a clock, and sends it. `last` is its flow's `lastUnit`. */
  launch(work: Work, last: UnitEntry | undefined, unit: UnitEntry, replicas: ReplicaSets | undefined): void {
    this.inFlight.note(work.ticket, Note.stamped);
    work.clock = this.clocks.stamp(work.flow, last === undefined);
    this.dispatch(work, last, unit, replicas);
  }

  /** Sends work that has a clock, for the first time or again. */
  dispatch(work: Work, last: UnitEntry | undefined, unit: UnitEntry, replicas: ReplicaSets | undefined): void {
    const { inFlight } = this;
    const { ticket } = work;
    work.unchangedFor = 0;
    if (last !== unit || work.endsFlow) this.move(work, last, unit);
    inFlight.set(ticket, TicketField.recordAt, work.write(unit.writer, this.bindings, replicas));
    inFlight.set(ticket, TicketField.unit, unit.index);
    inFlight.doubles[ticket * TicketTime.doubles + TicketTime.clock] = work.clock;
    this.records[ticket] = unit.writer.view;
    const chargeUs = this.options.costs.priceOf(work);
    inFlight.doubles[ticket * TicketTime.doubles + TicketTime.chargeUs] = chargeUs;
    unit.slabs.hasWork = true;
    unit.inFlight++;
    unit.chargedUs += chargeUs;
    if (work.wireLength > 0) this.options.table.meterSent(unit, work.wireLength, chargeUs);
    this.queue(unit);
  }

  /** `launch` for packets of a group that stay at `unit`, which is not metered. `pricesUs` are by member. */
  launchAll(group: Group, lot: Lot, unit: UnitEntry, pricesUs: Float64Array): void {
    const { count, members, clocks, recordAts } = lot;
    const { tickets } = group;
    const { words, doubles } = this.inFlight;
    const { index } = unit;
    this.clocks.stampAll(group.flows, members, count, clocks);
    writePackets(unit.writer, group, lot);
    let chargeUs = 0;
    for (let place = 0; place < count; place++) {
      const member = members[place];
      const ticket = tickets[member];
      words[ticket * TicketField.words + TicketField.notes] |= Note.stamped;
      words[ticket * TicketField.words + TicketField.unit] = index;
      words[ticket * TicketField.words + TicketField.recordAt] = recordAts[place];
      doubles[ticket * TicketTime.doubles + TicketTime.clock] = clocks[place];
      doubles[ticket * TicketTime.doubles + TicketTime.chargeUs] = pricesUs[member];
      chargeUs += pricesUs[member];
    }
    const { records } = this;
    const { view } = unit.writer;
    for (let place = 0; place < count; place++) records[tickets[members[place]]] = view;
    unit.slabs.hasWork = true;
    unit.inFlight += count;
    unit.chargedUs += chargeUs;
    this.queue(unit);
  }

  /** For work that has left its unit, done or not. Returns what it was expected to cost. */
  discharge(ticket: number, unit: UnitEntry): number {
    const chargeUs = this.inFlight.doubles[ticket * TicketTime.doubles + TicketTime.chargeUs];
    unit.chargedUs = --unit.inFlight === 0 ? 0 : unit.chargedUs - chargeUs;
    return chargeUs;
  }

  clockOf(ticket: number): number {
    return this.inFlight.doubles[ticket * TicketTime.doubles + TicketTime.clock];
  }

  restamp(ticket: number): void {
    const clock = this.clocks.stamp(this.buffer.flowOf(ticket), false);
    this.inFlight.doubles[ticket * TicketTime.doubles + TicketTime.clock] = clock;
  }

  /** Loads a kept record as it was before `dispatch`. */
  recall(ticket: number, work: Work): void {
    const record = this.records[ticket] as DataView;
    work.read(record, this.inFlight.get(ticket, TicketField.recordAt), record.byteLength);
    work.flags &= ~(WorkFlag.opens | WorkFlag.moved | WorkFlag.suspect | WorkFlag.peerIsStalled);
    work.clock = this.clockOf(ticket);
  }

  /** Tells a flow's old home that it may drop the state. That is not urgent, so it rides with the next batch. */
  forget(unit: UnitEntry, flow: number, clock: number): void {
    if (unit.isDead) return;
    this.notify(unit, WorkKind.forget, flow, clock);
    if (unit.rank < 0 || unit.writer.length >= BATCH_BYTES) this.queue(unit);
  }

  /** Before a unit is let go: its loggers may be all that says that an older copy of a flow is out of date. */
  hastenNotices(): void {
    for (const unit of this.options.table.all) if (unit.writer.length > 0) this.queue(unit);
  }

  /** The controller knows of a move first. The new unit still pulls, in case this gets there later. */
  handOver(from: UnitEntry, to: UnitEntry, flow: number, clock: number): void {
    if (from.isDead) return;
    this.notice.peer = to.index;
    this.notify(from, WorkKind.handOver, flow, clock);
    this.queue(from);
  }

  flush(): void {
    for (let unit = this.unsent.pop(); unit !== undefined; unit = this.unsent.pop()) {
      unit.hasUnsentPackets = false;
      if (unit.writer.length > 0) this.sendBatch(unit);
    }
  }

  private move(work: Work, last: UnitEntry | undefined, unit: UnitEntry): void {
    const { flow, ticket } = work;
    this.inFlight.note(ticket, Note.rehomes);
    this.setLastUnit(flow, work.endsFlow ? undefined : unit);
    if (last === undefined) work.flags |= WorkFlag.opens;
    else if (last !== unit) {
      work.flags |= WorkFlag.moved;
      work.peer = last.index;
      if (this.buffer.isBlocked(ticket)) return;
      work.unchangedFor = this.clocks.unchangedFor(flow, work.clock);
      if (last.isStalled && last.egress.latecomers.size === 0) work.flags |= WorkFlag.peerIsStalled;
    }
  }

  private notify(unit: UnitEntry, kind: WorkKind, flow: number, clock: number): void {
    this.notice.setPseudo(kind, flow, 0);
    this.notice.clock = clock;
    this.notice.write(unit.writer, this.bindings, undefined);
  }

  private queue(unit: UnitEntry): void {
    if (unit.writer.length >= BATCH_BYTES) this.sendBatch(unit);
    else if (!unit.hasUnsentPackets) {
      unit.hasUnsentPackets = true;
      this.unsent.push(unit);
    }
  }

  private sendBatch(unit: UnitEntry): void {
    const { lane, table, clock, send } = this.options;
    const batch = unit.writer.take(MessageType.work, lane, table.epoch);
    batch.sequence = unit.egress.held.releasedSequence;
    batch.mark = clock.nowUs;
    if (!unit.isDead) send(unit.id, batch);
  }
}
