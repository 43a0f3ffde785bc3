import { previousClock } from '@snf/clocks/internal';
import { GroupSize, PacketFlag } from '@snf/flows';
import type { Group } from '../pipeline/group.ts';
import { Note } from '../wire/output.ts';
import { Work, WorkKind } from '../wire/work.ts';
import { CAN_WRITE_PACKETS } from '../wire/write-packets.ts';
import type { Demand } from './demand.ts';
import { Express, type ExpressParts } from './express.ts';
import type { UnitEntry } from './unit-entry.ts';

export interface IntakeParts extends Omit<ExpressParts, 'route'> {
  readonly demand: Demand;
  readonly clock: { nowUs: number };
  readonly traffic: { nowUs: number };
  /** Whether `clock` goes by the traffic's time. */
  readonly followsTraffic: boolean;
  /** As for `Placement`. */
  readonly defers: boolean;
  readonly isHurried: boolean;
  readonly isLive: boolean;
  scaleIfDue(): void;
}

/** Takes a controller's new work: it finds each packet's flowlet and unit, and sends it there or holds it. */
export class Intake {
  private readonly parts: IntakeParts;
  private readonly express: Express | undefined;
  private readonly work: Work = new Work();
  private bytes: number = 0;

  constructor(parts: IntakeParts) {
    this.parts = parts;
    const route = (work: Work): void => this.route(work);
    this.express = parts.isHurried && CAN_WRITE_PACKETS ? new Express({ ...parts, route }) : undefined;
  }

  /** Once work waits, each packet may change whether the next is taken. */
  get groupSize(): number {
    return this.express === undefined && this.parts.room.size > 0 ? 1 : GroupSize.most;
  }

  /** What came one by one since the last call. Leases go by it, and their packets never take the express. */
  takeBytes(): number {
    const { bytes } = this;
    this.bytes = 0;
    return bytes;
  }

  submitGroup(group: Group): void {
    const { express, work } = this;
    const { traffic, demand, scaleIfDue } = this.parts;
    const { count } = group;
    if (express === undefined) {
      for (let member = 0; member < count; member++) this.submit(group.load(member, work), group.timesUs[member]);
      return;
    }
    traffic.nowUs = Math.max(traffic.nowUs, group.trafficUs[count - 1]);
    scaleIfDue();
    demand.offeredUs += express.submit(group);
  }

  submit(work: Work, timeUs: number): void {
    const { sender, placement, scheduler, inFlight, room, clock, traffic } = this.parts;
    const { flow } = work;
    if (timeUs > traffic.nowUs) traffic.nowUs = timeUs;
    if (timeUs > clock.nowUs && this.parts.followsTraffic) clock.nowUs = timeUs;
    sender.buffer.add(flow);
    if (work.kind !== WorkKind.packet) {
      const last = sender.lastUnit(flow);
      const unit = placement.keep(last);
      if (room.lineOf(flow) === undefined && scheduler.hasCredit(unit)) sender.launch(work, last, unit, undefined);
      else scheduler.hold(work, undefined);
      return;
    }
    const { demand, costs, isLive, scaleIfDue } = this.parts;
    this.bytes += work.wireLength;
    demand.offeredUs += costs.packetUs(flow);
    // A flow's very first packet may have been refused.
    const isUnknown = isLive && sender.lastUnit(flow) === undefined && room.lineOf(flow) === undefined;
    scaleIfDue();
    placement.observe(work, timeUs, isUnknown || (work.flags & PacketFlag.first) !== 0);
    if (placement.startedFlowlet) inFlight.note(work.ticket, Note.startedFlowlet);
    this.route(work);
  }

  private route(work: Work): void {
    const { sender, placement, scheduler, inFlight, room, defers } = this.parts;
    const { flow, ticket } = work;
    const line = room.lineOf(flow);
    const last = sender.lastUnit(flow);
    if (line !== undefined) {
      scheduler.hold(work, defers ? undefined : placement.place(work, line.planned ?? last, true));
      return;
    }
    const unit = placement.place(work, last, sender.buffer.isBlocked(ticket));
    if (!scheduler.hasCredit(unit)) {
      scheduler.hold(work, defers ? undefined : unit);
      return;
    }
    if (last !== undefined && last !== unit) inFlight.note(ticket, Note.moved);
    sender.launch(work, last, unit, placement.replicas);
    if (placement.needsHandover) sender.handOver(last as UnitEntry, unit, flow, previousClock(work.clock));
  }
}
