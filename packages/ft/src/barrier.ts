import type { Egress } from './egress.ts';
import { type Batch, LogType } from './log.ts';

export interface LoggedUnit<Made extends Batch> {
  readonly isDead: boolean;
  readonly egress: Egress<Made>;
}

export interface BarrierHost<Made extends Batch, Unit> {
  /** Forgets a dead unit's other loggers, and releases what these have passed on. */
  keepLoggers(unit: Unit, loggers: readonly number[]): void;
  send(to: number, batch: Made): void;
}

/**
 * Drains the pipeline. Once it is passed, every packet has either been released or never will be, and each flow's
 * state is that of its last released packet. A fault in the meantime starts it afresh.
 */
export class Barrier<Made extends Batch, Unit extends LoggedUnit<Made>> {
  isUp: boolean = false;
  private readonly host: BarrierHost<Made, Unit>;
  /** The answers of the dead units' loggers. */
  private readonly fenced: Map<number, Made> = new Map();
  private readonly levelled: Set<Unit> = new Set();

  constructor(host: BarrierHost<Made, Unit>) {
    this.host = host;
  }

  /** The caller then tells all units and loggers of a new epoch. */
  raise(): void {
    this.isUp = true;
    this.fenced.clear();
    this.levelled.clear();
  }

  handleFenced(logger: number, answer: Made): void {
    this.fenced.set(logger, answer);
  }

  /** Returns whether the barrier has now been passed. */
  poll(units: readonly Unit[], epoch: number, isTakingOver: boolean): boolean {
    const draining = units.filter((unit) =>
      unit.isDead ? !this.isDrained(unit, isTakingOver) : unit.egress.releasedEpoch !== epoch,
    );
    this.isUp = draining.length > 0;
    return !this.isUp;
  }

  private isDrained(unit: Unit, isTakingOver: boolean): boolean {
    const { egress } = unit;
    if (!egress.loggers.every((logger) => this.fenced.has(logger))) return false;
    if (!this.levelled.has(unit)) this.level(unit, isTakingOver);
    return egress.loggers.length === 0 || egress.held.releasedSequence === egress.held.lastSequence;
  }

  /** A unit can die between its sends to two loggers. The one behind gets the rest from us, so either can serve. */
  private level(unit: Unit, isTakingOver: boolean): void {
    const { loggers, latecomers, held, quorum } = unit.egress;
    const sequenceOf = (logger: number): number => this.fenced.get(logger)?.sequence ?? 0;
    this.levelled.add(unit);
    // A successor has no batches to level them with, so it keeps the logger that is furthest.
    const whole = isTakingOver
      ? loggers.toSorted((a, b) => sequenceOf(b) - sequenceOf(a)).slice(0, 1)
      : loggers.filter((logger) => !latecomers.has(logger) || this.fenced.get(logger)?.mark === 1);
    this.host.keepLoggers(unit, whole);
    for (const logger of whole) {
      for (const batch of held.after(quorum.sequenceOf(logger))) this.host.send(logger, batch.as(LogType.log));
    }
  }
}
