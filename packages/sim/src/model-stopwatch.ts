import type { Stopwatch } from '@snf/core';
import type { Agenda } from './agenda.ts';

/** What a simulated unit takes for a packet. */
export interface UnitModel {
  readonly capacityBps: number;
  readonly packetCostUs: number;
}

/** A unit's own time, which runs ahead of the agenda's while it works. */
export class ModelStopwatch implements Stopwatch {
  readonly ownShare: number = 1;
  readonly unitsThatFit: number = Infinity;
  private readonly agenda: Agenda;
  private readonly model: UnitModel;
  private busyUntilUs: number = 0;

  constructor(agenda: Agenda, model: UnitModel) {
    this.agenda = agenda;
    this.model = model;
  }

  readUs(): number {
    return Math.max(this.agenda.nowUs, this.busyUntilUs);
  }

  spend(wireLength: number): void {
    this.busyUntilUs = this.readUs() + this.model.packetCostUs + (wireLength * 8e6) / this.model.capacityBps;
  }

  // Nothing else runs on its core.
  resume(): void {}
  pause(): void {}
}
