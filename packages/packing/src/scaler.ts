import { checkOption } from './check.ts';
import type { Unit } from './interfaces.ts';
import type { MeteredUnit } from './metered-unit.ts';

/** How soon to look again at a unit that is past its idle timeout but cannot be spared yet. */
const RECHECK_US: number = 10_000;

export interface ScalerOptions {
  /** The fewest units. Default: 1. */
  readonly min?: number;
  /** The most units. Default: 8, or `min` if that is more. */
  readonly max?: number;
  /** A unit that was sent nothing for this long is retired. Default: 1000000. */
  readonly idleTimeoutUs?: number;
  /** A unit is added when the sustained utilization of all is above this. Default: 0.9. */
  readonly threshold?: number;
}

/** Says when to add a unit and which to retire. The caller does both. */
export class Scaler {
  private readonly min: number;
  private readonly max: number;
  private readonly idleTimeoutUs: number;
  private readonly threshold: number;

  constructor({ min = 1, max = Math.max(min, 8), idleTimeoutUs = 1_000_000, threshold = 0.9 }: ScalerOptions = {}) {
    checkOption('min', min, Number.isInteger(min) && min >= 1, 'a whole number of at least 1');
    checkOption('max', max, Math.floor(max) === max && max >= min, `a whole number of at least min (${min})`);
    checkOption('idleTimeoutUs', idleTimeoutUs, idleTimeoutUs >= 0, 'a number of at least 0');
    checkOption('threshold', threshold, threshold > 0 && threshold <= 1, 'a number above 0 and at most 1');
    this.min = min;
    this.max = max;
    this.idleTimeoutUs = idleTimeoutUs;
    this.threshold = threshold;
  }

  mayAdd(units: readonly Unit[]): boolean {
    return units.length < this.max;
  }

  /** True below `min`, and ahead of saturation. A momentary backlog does not count. */
  wantsMore(units: readonly MeteredUnit[]): boolean {
    return units.length < this.min || (units.length < this.max && this.allBusyBut(units, -1));
  }

  /** The index of a unit to retire, highest first, or -1. Never one that `wantsMore` would add again. */
  idleUnit(units: readonly MeteredUnit[], nowUs: number): number {
    if (units.length <= this.min) return -1;
    for (let index = units.length - 1; index >= 0; index--) {
      if (nowUs >= units[index].lastSentUs + this.idleTimeoutUs && this.canSpare(units, index)) return index;
    }
    return -1;
  }

  /** When to ask `idleUnit` again. It lies ahead whenever `idleUnit` says no, so a timer on it cannot spin. */
  nextIdleUs(units: readonly MeteredUnit[]): number {
    if (units.length <= this.min) return Infinity;
    let nextUs = Infinity;
    for (let index = 0; index < units.length; index++) {
      const { lastSentUs, nowUs } = units[index];
      const idleUs = lastSentUs + this.idleTimeoutUs;
      nextUs = Math.min(nextUs, idleUs > nowUs || this.canSpare(units, index) ? idleUs : nowUs + RECHECK_US);
    }
    return nextUs;
  }

  private canSpare(units: readonly MeteredUnit[], index: number): boolean {
    return units[index].backlogUs === 0 && (units.length > this.max || !this.allBusyBut(units, index));
  }

  private allBusyBut(units: readonly MeteredUnit[], skipped: number): boolean {
    // Packing fills the low ids first, so a unit with room is soonest found from the top.
    for (let index = units.length - 1; index >= 0; index--) {
      if (index !== skipped && units[index].sustainedUtilization <= this.threshold) return false;
    }
    return true;
  }
}
