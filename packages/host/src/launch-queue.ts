import type { NodeId, WorkerRole } from '@snf/core';
import { Alarm, monotonicUs } from './clock.ts';

/** A replay that takes longer than this may well need the next spare. */
const MAX_HOLD_US: number = 100_000;
/** A start that takes longer than this is probably waiting for something other than a core. */
const MAX_START_US: number = 500_000;

interface Waiting {
  readonly id: NodeId;
  readonly role: WorkerRole;
  readonly unit: NodeId;
  readonly sinceUs: number;
}

/**
 * A fork stops the controller for milliseconds, and a new process takes a core while it starts. So the fleet's news
 * goes out first, and a new unit waits while a spare is taking over from a dead one. Units that start all at once
 * would starve the controller, and the first would be ready no sooner than the last, so they take turns. Only those
 * that are needed before any traffic flows start together.
 */
export class LaunchQueue {
  private readonly launch: (id: NodeId, role: WorkerRole, unit: NodeId) => void;
  private readonly isReplaying: () => boolean;
  private readonly alarm: Alarm = new Alarm(() => this.drain());
  private readonly atOnce: number;
  private together: number;
  private waiting: Waiting[] = [];
  /** The units that were launched and are not ready, with when that was. */
  private readonly starting: Map<NodeId, number> = new Map();

  constructor(
    launch: (id: NodeId, role: WorkerRole, unit: NodeId) => void,
    isReplaying: () => boolean,
    atOnce: number,
    together: number = 0,
  ) {
    this.together = together;
    this.atOnce = atOnce;
    this.launch = launch;
    this.isReplaying = isReplaying;
  }

  add(id: NodeId, role: WorkerRole, unit: NodeId): void {
    this.waiting.push({ id, role, unit, sinceUs: monotonicUs() });
    setImmediate(() => this.drain());
  }

  cancel(id: NodeId): void {
    this.waiting = this.waiting.filter((launch) => launch.id !== id);
    this.handleStarted(id);
  }

  /** It is ready, or gone. */
  handleStarted(id: NodeId): void {
    if (this.starting.delete(id)) setImmediate(() => this.drain());
  }

  close(): void {
    this.waiting = [];
    this.alarm.cancel();
  }

  private drain(): void {
    const { starting, waiting: all } = this;
    const nowUs = monotonicUs();
    for (const [id, sinceUs] of starting) if (nowUs - sinceUs > MAX_START_US) starting.delete(id);
    const heldSinceUs = this.isReplaying() ? nowUs - MAX_HOLD_US : Infinity;
    const held = new Set<NodeId>();
    for (const { id, sinceUs } of all.filter(({ role }) => role === 'unit')) {
      if (sinceUs > heldSinceUs || (starting.size >= this.atOnce && this.together <= 0)) held.add(id);
      else {
        starting.set(id, nowUs);
        this.together--;
      }
    }
    // A logger for a running unit is never held: that unit's outputs wait for it.
    this.waiting = all.filter(({ unit }) => held.has(unit));
    for (const { id, role, unit } of all) if (!held.has(unit)) this.launch(id, role, unit);
    if (held.size > 0) this.alarm.ringIn(heldSinceUs === Infinity ? MAX_START_US / 10 : 1000);
  }
}
