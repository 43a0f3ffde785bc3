import { GroupSize } from '@snf/flows';
import type { Group } from '../pipeline/group.ts';
import { Note } from '../wire/output.ts';
import { Work } from '../wire/work.ts';
import type { Lot } from '../wire/write-packets.ts';
import type { Costs } from './costs.ts';
import { FlowColumn, type InFlight, TicketField } from './in-flight.ts';
import type { Placement } from './placement.ts';
import type { Scheduler } from './scheduler.ts';
import type { Sender } from './sender.ts';
import type { UnitTable } from './unit-table.ts';
import type { WaitingRoom } from './waiting-room.ts';

export interface ExpressParts {
  readonly inFlight: InFlight;
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly placement: Placement;
  readonly scheduler: Scheduler;
  readonly room: WaitingRoom;
  readonly costs: Costs;
  /** Places and sends or holds one packet, whose flowlet has been observed. */
  route(work: Work): void;
}

/**
 * Sends the groups of an unpaced capture stage by stage, since no strategy's estimates or meters stand in the way.
 * A packet that opens its flow, may move it or must wait is left to `route`.
 */
export class Express {
  private readonly parts: ExpressParts;
  private readonly work: Work = new Work();
  /** By member. */
  private readonly starts: Uint8Array = new Uint8Array(GroupSize.most);
  private readonly pricesUs: Float64Array = new Float64Array(GroupSize.most);
  /** By a unit's index plus one, as in a flow's row: what it has been given, and 1 if it takes more. */
  private readonly lots: Lot[] = [];
  private isOpen: Uint8Array = new Uint8Array(0);

  constructor(parts: ExpressParts) {
    this.parts = parts;
  }

  /** Returns what the group is expected to cost. */
  submit(group: Group): number {
    const { sender, placement, room, route } = this.parts;
    sender.buffer.addAll(group.flows, group.count);
    placement.tracker.observeAll(group, this.starts);
    const priceUs = this.noteAndPrice(group);
    this.openUnits(priceUs);
    for (let member = this.sort(group, 0); member < group.count; member = this.sort(group, member + 1)) {
      // Its flow's earlier packets go first, if it has any.
      if (sender.lastUnit(group.flows[member]) !== undefined) this.launch(group);
      placement.startedFlowlet = this.starts[member] === 1;
      route(group.load(member, this.work));
      if (room.size > 0) this.isOpen.fill(0);
    }
    this.launch(group);
    return priceUs;
  }

  private noteAndPrice({ count, flows, tickets }: Group): number {
    const { costs, inFlight } = this.parts;
    const { starts, pricesUs } = this;
    const { words } = inFlight;
    let sumUs = 0;
    for (let member = 0; member < count; member++) {
      words[tickets[member] * TicketField.words + TicketField.notes] |= starts[member] * Note.startedFlowlet;
      pricesUs[member] = costs.packetUs(flows[member]);
      sumUs += pricesUs[member];
    }
    return sumUs;
  }

  private openUnits(priceUs: number): void {
    const { table, scheduler, placement, room } = this.parts;
    const { lots } = this;
    while (lots.length <= table.byIndex.length) {
      const clocks = new Float64Array(GroupSize.most);
      lots.push({
        count: 0,
        members: new Uint8Array(clocks.length),
        clocks,
        recordAts: new Int32Array(clocks.length),
      });
    }
    if (this.isOpen.length < lots.length) this.isOpen = new Uint8Array(lots.length);
    this.isOpen.fill(0);
    if (room.size > 0) return;
    for (const unit of table.active) {
      if (scheduler.hasCredit(unit, priceUs) && !placement.isBehind(unit)) this.isOpen[unit.index + 1] = 1;
    }
  }

  /** Adds packets to their units' lots, up to the first whose unit is not open. Returns that member. */
  private sort({ count, flows }: Group, from: number): number {
    const { lots, isOpen } = this;
    const { words } = this.parts.sender.flows;
    for (let member = from; member < count; member++) {
      const place = words[flows[member] * FlowColumn.words + FlowColumn.units] & 0xffff;
      if (isOpen[place] !== 1) return member;
      const lot = lots[place];
      lot.members[lot.count++] = member;
    }
    return count;
  }

  private launch(group: Group): void {
    const { sender, table } = this.parts;
    for (const unit of table.active) {
      const lot = this.lots[unit.index + 1];
      if (lot.count === 0) continue;
      sender.launchAll(group, lot, unit, this.pricesUs);
      unit.runFlow = group.flows[lot.members[lot.count - 1]];
      lot.count = 0;
    }
  }
}
