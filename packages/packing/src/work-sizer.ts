const TICK_US: number = 25_000;
/** A load counts once it has lasted `SURE_TICKS`, and a bursty one by its mean over `MEAN_TICKS`. */
const SURE_TICKS: number = 4;
const MEAN_TICKS: number = 16;
const HEADROOM: number = 1.25;
/** A unit is given back only if the others could take this much more, so that noise does not make it come and go. */
const HYSTERESIS: number = 1.08;
/** Work that waits should be gone within this time. */
const CLEARING_US: number = 1_000_000;

export interface WorkSizerOptions {
  /** The least to ask for, in units. */
  readonly min: number;
  /** What is asked for is a multiple of 1 / `parts`. */
  readonly parts: number;
  /** Units that were not needed for this long are given back. */
  readonly idleTimeoutUs: number;
}

/** Work is in microseconds of one unit. */
export interface WorkReading {
  /** Since the last reading: what was done, and what came, even if it was refused. */
  readonly servedUs: number;
  readonly offeredUs: number;
  /** What waits, in how many flows, and how much of it is one flow's. A flow runs on one unit at a time. */
  readonly waitingUs: number;
  readonly waitingFlows: number;
  readonly longestUs: number;
  /** The units that did the work. */
  readonly units: number;
  /** The most that can be had or can help. */
  readonly limit: number;
}

interface Tick {
  readonly served: number;
  readonly offered: number;
  readonly clearing: number;
}

const SILENCE: Tick = { served: 0, offered: 0, clearing: 0 };

/** Says how many units to ask for, by the time that they are busy and the work that waits for them. */
export class WorkSizer {
  units: number;
  /** The units that the load would keep busy. */
  load: number = 0;
  /** When `units` last rose. */
  raisedUs: number = -Infinity;
  private readonly options: WorkSizerOptions;
  /** Newest first. */
  private ticks: Tick[] = new Array(MEAN_TICKS).fill(SILENCE);
  /** Needs that may yet be the highest of the last `idleTimeoutUs`: falling, oldest first. */
  private needs: { units: number; atUs: number }[] = [];
  private tickUs: number = 0;

  constructor(options: WorkSizerOptions) {
    this.options = options;
    this.units = options.min;
  }

  /** When the next reading is due. */
  get nextUs(): number {
    return this.tickUs + TICK_US;
  }

  update(reading: WorkReading, nowUs: number): void {
    const { min, idleTimeoutUs } = this.options;
    this.record(reading, nowUs);
    const { ticks } = this;
    const sure = (field: keyof Tick): number => Math.min(...ticks.slice(0, SURE_TICKS).map((tick) => tick[field]));
    const rate = (field: keyof Tick): number =>
      Math.max(sure(field), ticks.reduce((sum, tick) => sum + tick[field], 0) / MEAN_TICKS);
    // A very slow packet is reported all at once.
    this.load = Math.max(Math.min(rate('served'), reading.units), rate('offered'));
    const wish = Math.max(this.load * HEADROOM, this.load + sure('clearing'));
    const need = Math.min(wish, reading.limit);
    const worthKeeping = Math.min(wish * HYSTERESIS, reading.limit);
    const kept = this.needs.filter(({ units, atUs }) => units > worthKeeping && nowUs - atUs < idleTimeoutUs);
    this.needs = [...kept, { units: worthKeeping, atUs: nowUs }];
    const held = Math.min(this.units, this.roundUp(this.needs[0].units));
    const units = Math.max(min, held, this.roundUp(need));
    if (units > this.units) this.raisedUs = nowUs;
    this.units = units;
  }

  /** One more than now, for someone who knows better than the readings. */
  raise(limit: number, nowUs: number): void {
    if (this.units + 1 > limit) return;
    this.units++;
    this.raisedUs = nowUs;
    this.needs = [{ units: this.units, atUs: nowUs }];
  }

  private record({ servedUs, offeredUs, waitingUs, waitingFlows, longestUs, units }: WorkReading, nowUs: number): void {
    const elapsedUs = nowUs - this.tickUs;
    const rate = servedUs / elapsedUs;
    // Units that work off a backlog are busier than the load would keep them, and must not call for more by that.
    const served = waitingFlows === 0 ? rate : rate / HEADROOM;
    const offered = waitingFlows === 0 ? 0 : Math.min(offeredUs / elapsedUs, Math.min(rate, units) + waitingFlows - 1);
    const clearing = longestUs === 0 ? 0 : Math.min(waitingUs / CLEARING_US, waitingUs / longestUs - 1);
    // A reading that comes late is one sample, however much of the mean it stands for.
    const missed = Math.min(Math.floor(elapsedUs / TICK_US) - 1, MEAN_TICKS);
    const late = Array.from({ length: Math.max(0, missed) }, () => ({ served, offered, clearing: 0 }));
    this.ticks = [{ served, offered, clearing }, ...late, ...this.ticks].slice(0, MEAN_TICKS);
    this.tickUs = nowUs;
  }

  private roundUp(units: number): number {
    return Math.ceil(units * this.options.parts - 1e-9) / this.options.parts;
  }
}
