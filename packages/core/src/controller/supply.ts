import { Scaler } from '@snf/packing';
import type { UnitLimits } from '../settings.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';

/** Decides which units a controller uses. Its times are traffic times. */
export interface Supply {
  /** Whether it has what a controller starts with. */
  readonly isReady: boolean;
  /** Whether more capacity is on its way. */
  readonly isWaiting: boolean;
  readonly deadlineUs: number;
  /** About every millisecond while there is traffic, and with each roster. `bytes` have come since the last call. */
  scale(bytes: number, nowUs: number): void;
  /** A flowlet fits nowhere. Returns a new unit for it, if there is one. */
  overflow(): Seat | undefined;
}

/** For a controller that has the fleet to itself. */
export class OwnUnits implements Supply {
  private readonly seating: Seating;
  private readonly scaler: Scaler;
  private readonly min: number;

  constructor(limits: UnitLimits, seating: Seating) {
    this.seating = seating;
    this.scaler = new Scaler(limits);
    this.min = limits.min;
  }

  get isReady(): boolean {
    return this.seating.active.length >= this.min;
  }

  get isWaiting(): boolean {
    return this.seating.wanted > 0;
  }

  get deadlineUs(): number {
    return this.scaler.nextIdleUs(this.seating.active);
  }

  scale(_bytes: number, nowUs: number): void {
    const { scaler, seating } = this;
    if (seating.wanted > 0) seating.activateAny();
    while (seating.wanted === 0 && scaler.wantsMore(seating.active)) seating.activateAny();
    for (let idle = scaler.idleUnit(seating.active, nowUs); idle >= 0; idle = scaler.idleUnit(seating.active, nowUs)) {
      seating.retire(seating.active[idle]);
    }
  }

  overflow(): Seat | undefined {
    const { seating } = this;
    return seating.wanted === 0 && this.scaler.mayAdd(seating.active) ? seating.activateAny() : undefined;
  }
}
