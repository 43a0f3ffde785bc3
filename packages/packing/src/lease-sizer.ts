import { checkOption, checkPositive } from './check.ts';

const EPOCH_US: number = 100_000;
/** The load over this much time decides on an early ask. */
const GLANCE_US: number = 10_000;
const NEAR: number = 0.9;

export interface LeaseSizerOptions {
  readonly capacityBps: number;
  /** The least and the most to ask for, in units. Defaults: 0.1 and Infinity. */
  readonly min?: number;
  readonly max?: number;
  /** Capacity that was not needed for this long is given back. Default: 1000000. */
  readonly idleTimeoutUs?: number;
  /** What is asked for, over what was measured. Default: 1.25. */
  readonly headroom?: number;
}

/** Says how many units to ask for: by the load of each 100 ms, and sooner when the load nears what was asked. */
export class LeaseSizer {
  units: number;

  private readonly options: Required<LeaseSizerOptions>;
  /** Needs that may yet be the highest of the last `idleTimeoutUs`: falling, oldest first. */
  private needs: { units: number; atUs: number }[] = [];
  private epoch: { startUs: number; bytes: number; isSaturated: boolean } | undefined = undefined;
  private glance: { startUs: number; bytes: number } = { startUs: 0, bytes: 0 };

  constructor({ capacityBps, min = 0.1, max = Infinity, idleTimeoutUs = 1e6, headroom = 1.25 }: LeaseSizerOptions) {
    checkPositive('capacityBps', capacityBps);
    checkOption('min', min, min >= 0 && min <= max, 'a number from 0 to max');
    checkOption('idleTimeoutUs', idleTimeoutUs, idleTimeoutUs >= 0, 'a number of at least 0');
    checkOption('headroom', headroom, headroom >= 1, 'a number of at least 1');
    this.options = { capacityBps, min, max, idleTimeoutUs, headroom };
    this.units = min;
  }

  /** When to call `update` even if no traffic comes. */
  get nextUpdateUs(): number {
    return this.epoch === undefined || this.units <= this.options.min ? Infinity : this.epoch.startUs + EPOCH_US;
  }

  /**
   * `bytes` have come since the last call; call it every millisecond or so while there is traffic. `isSaturated`
   * says that the units are behind. If that lasts a whole epoch they are slower than their stated capacity, and one
   * more is asked for.
   */
  update(bytes: number, isSaturated: boolean, nowUs: number): void {
    if (this.epoch === undefined) this.glance.startUs = nowUs;
    this.epoch ??= { startUs: nowUs, bytes: 0, isSaturated };
    const { epoch, glance } = this;
    epoch.bytes += bytes;
    epoch.isSaturated &&= isSaturated;
    glance.bytes += bytes;
    const recent = this.unitsFor(glance.bytes, Math.max(GLANCE_US, nowUs - glance.startUs));
    if (recent > NEAR * this.units) this.need(recent * this.options.headroom, nowUs);
    if (nowUs - glance.startUs >= GLANCE_US) this.glance = { startUs: nowUs, bytes: 0 };
    if (nowUs < epoch.startUs + EPOCH_US) return;
    const measured = this.unitsFor(epoch.bytes, nowUs - epoch.startUs) * this.options.headroom;
    this.needs = this.needs.filter(({ atUs }) => nowUs - atUs < this.options.idleTimeoutUs);
    this.need(epoch.isSaturated ? Math.max(measured, this.units + 1) : measured, nowUs);
    this.epoch = { startUs: nowUs, bytes: 0, isSaturated };
  }

  private unitsFor(bytes: number, durationUs: number): number {
    return (bytes * 8e6) / durationUs / this.options.capacityBps;
  }

  private need(units: number, atUs: number): void {
    this.needs = [...this.needs.filter((need) => need.units > units), { units, atUs }];
    this.units = Math.min(Math.max(this.needs[0].units, this.options.min), this.options.max);
  }
}
