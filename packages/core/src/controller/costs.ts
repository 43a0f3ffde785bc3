import { CostEstimate, FlowCosts } from '@snf/packing/internal';
import { Note, type Output } from '../wire/output.ts';
import { type Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { type InFlight, TicketField } from './in-flight.ts';
import type { UnitEntry } from './unit-entry.ts';

/** A measured unit is metered as one of this rate, and is sent the bytes that would take as long as its work. */
export const NOMINAL_BPS: number = 1e9;
export const NOMINAL_BYTES_PER_US: number = NOMINAL_BPS / 8e6;

/** The capacity is that of this much recent work. */
const CAPACITY_HORIZON_US: number = 100_000;

/** What work has cost at the units, and so what more of it will. All is 0 until a unit tells its times. */
export class Costs {
  /** The work that was done, in all. */
  servedUs: number = 0;
  private readonly inFlight: InFlight;
  private readonly packets: FlowCosts = new FlowCosts();
  /** Ticks too. */
  private readonly ends: CostEstimate = new CostEstimate();
  private recentUs: number = 1;
  private recentBytes: number = NOMINAL_BYTES_PER_US;

  constructor(inFlight: InFlight) {
    this.inFlight = inFlight;
  }

  /** What a unit serves in a busy second. */
  get capacityBps(): number {
    return (this.recentBytes / this.recentUs) * 8e6;
  }

  packetUs(flow: number): number {
    return this.packets.packetUs(flow);
  }

  priceOf(work: Work): number {
    if (work.kind !== WorkKind.packet) return this.ends.us;
    return work.flags & WorkFlag.skipped ? 0 : this.packets.packetUs(work.flow);
  }

  forget(flow: number): void {
    this.packets.forget(flow);
  }

  /** For an output that is timed. */
  record(unit: UnitEntry, { ticket, costUs, timedCalls }: Output): void {
    const { inFlight } = this;
    this.servedUs += costUs;
    unit.stretch.actualUs += costUs;
    if (inFlight.has(ticket, Note.isNoPacket)) {
      this.ends.add(costUs, timedCalls);
      return;
    }
    this.packets.add(inFlight.get(ticket, TicketField.flow), costUs, timedCalls);
    const kept = Math.max(0, 1 - costUs / CAPACITY_HORIZON_US);
    this.recentUs = this.recentUs * kept + costUs;
    this.recentBytes = this.recentBytes * kept + inFlight.get(ticket, TicketField.wireLength) * timedCalls;
  }
}
