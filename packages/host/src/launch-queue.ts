import type { NodeId, WorkerRole } from '@snf/core';
import { Alarm, monotonicUs } from './clock.ts';

/** A replay that takes longer than this may well need the next spare. */
const MAX_HOLD_US: number = 100_000;

interface Waiting {
  readonly id: NodeId;
  readonly role: WorkerRole;
  readonly unit: NodeId;
  readonly sinceUs: number;
}

/**
 * A fork stops the controller for milliseconds, and a new process takes a core while it starts. So the fleet's news
 * goes out first, and a new unit waits while a spare is taking over from a dead one.
 */
export class LaunchQueue {
  private readonly launch: (id: NodeId, role: WorkerRole, unit: NodeId) => void;
  private readonly isReplaying: () => boolean;
  private readonly alarm: Alarm = new Alarm(() => this.drain());
  private waiting: Waiting[] = [];

  constructor(launch: (id: NodeId, role: WorkerRole, unit: NodeId) => void, isReplaying: () => boolean) {
    this.launch = launch;
    this.isReplaying = isReplaying;
  }

  add(id: NodeId, role: WorkerRole, unit: NodeId): void {
    this.waiting.push({ id, role, unit, sinceUs: monotonicUs() });
    setImmediate(() => this.drain());
  }

  cancel(id: NodeId): void {
    this.waiting = this.waiting.filter((launch) => launch.id !== id);
  }

  close(): void {
    this.waiting = [];
    this.alarm.cancel();
  }

  private drain(): void {
    const all = this.waiting;
    const heldSinceUs = this.isReplaying() ? monotonicUs() - MAX_HOLD_US : Infinity;
    // A logger for a running unit is never held: that unit's outputs wait for it.
    this.waiting = all.filter(({ unit }) => all.some(({ id, sinceUs }) => id === unit && sinceUs > heldSinceUs));
    for (const launch of all) if (!this.waiting.includes(launch)) this.launch(launch.id, launch.role, launch.unit);
    if (this.waiting.length > 0) this.alarm.ringIn(1000);
  }
}
