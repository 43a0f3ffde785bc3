import type { Demand } from './demand.ts';
import type { Line, WaitingRoom } from './waiting-room.ts';

/** How much work may wait for each unit, and how much while more units are likely to come. */
const QUEUE_US: number = 100_000;
const GROWING_QUEUE_US: number = 600_000;
/** How much of one flow's work may wait. More units would not help it. */
const FLOW_QUEUE_US: number = 150_000;
/** Costs are estimates, so nothing is refused before work has really waited this long. */
const PROOF_US: number = 30_000;
/** In overload, a packet that has waited this long gives way to those behind it. */
const STALE_US: number = 190_000;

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
    return line !== undefined && line.packets * line.packetUs > FLOW_QUEUE_US && nowUs - line.sinceUs > PROOF_US;
  }

  /** A flow may have as much waiting as is still free, so heavy flows always leave room for light ones. */
  isFullFor(line: Line | undefined, nowUs: number): boolean {
    const ownUs = line === undefined ? 0 : line.packets * line.packetUs;
    return ownUs > this.freeUs && nowUs - this.room.sinceUs > PROOF_US;
  }

  /** For what was let in before the overload showed. A wait for a recovery alone is no reason. */
  isStale(line: Line, waitedUs: number, nowUs: number): boolean {
    return waitedUs > STALE_US && (this.demand.isHopeless || this.freeUs < 0 || this.isTooHeavy(line, nowUs));
  }

  private get freeUs(): number {
    return (this.demand.canGrow ? GROWING_QUEUE_US : QUEUE_US) * this.demand.capacity - this.room.workUs;
  }
}
