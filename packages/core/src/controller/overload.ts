import type { Demand } from './demand.ts';
import type { Line } from './lines.ts';
import type { WaitingRoom } from './waiting-room.ts';

/** How much work may wait for each unit, and how much while more units are likely to come. */
const QUEUE_US: number = 75_000;
const GROWING_QUEUE_US: number = 600_000;
/** How much of one flow's work may wait. More units would not help it. */
const FLOW_QUEUE_US: number = 120_000;
/** Costs are estimates, so nothing is refused before work has really waited this long. */
const PROOF_US: number = 30_000;
/** In overload, a packet that has waited this long gives way to those behind it. */
const STALE_US: number = 135_000;
const GROWING_STALE_US: number = 800_000;

/** Bounds the wait of live packets, at the cost of the flows that have most work waiting. */
export class Overload {
  private readonly room: WaitingRoom;
  private readonly demand: Demand;

  constructor(room: WaitingRoom, demand: Demand) {
    this.room = room;
    this.demand = demand;
  }

  /** Whether the flow alone has more work than a unit can do. */
  isTooHeavy(line: Line | undefined, nowUs: number): boolean {
    return line !== undefined && workOf(line) > FLOW_QUEUE_US && nowUs - line.sinceUs > PROOF_US;
  }

  /** A flow may have as much waiting as is still free, so heavy flows always leave room for light ones. */
  isFullFor(line: Line | undefined, nowUs: number): boolean {
    const queueUs = this.demand.canGrow ? GROWING_QUEUE_US : QUEUE_US;
    return workOf(line) > this.freeUs(line, queueUs) && nowUs - this.room.sinceUs > PROOF_US;
  }

  /** For what was let in before the overload showed. A wait for a recovery alone is no reason. */
  isStale(line: Line, waitedUs: number, nowUs: number): boolean {
    if (waitedUs <= STALE_US || line.captor !== undefined) return false;
    if (this.demand.isHopeless || this.isTooHeavy(line, nowUs)) return true;
    return this.freeUs(line, QUEUE_US) < 0 && (!this.demand.canGrow || waitedUs > GROWING_STALE_US);
  }

  /** The heaviest flow counts against no other for more than that has itself. */
  private freeUs(line: Line | undefined, queueUs: number): number {
    const { room, demand } = this;
    return queueUs * demand.capacity - room.workUs + Math.max(0, room.longestUs - workOf(line));
  }
}

function workOf(line: Line | undefined): number {
  return line === undefined ? 0 : line.packets * line.packetUs;
}
