import { grown } from '@snf/flows';
import type { NodeId } from '../wire/control.ts';
import type { Summary } from './summary.ts';

export const EPOCH_US: number = 100_000;
/** A few packets say nothing of a rate, so the last epoch counts as at least this long. */
const SHORTEST_EPOCH_US: number = 10_000;

/** 100 ms of traffic time in which packets reached units. */
export interface Epoch {
  readonly startUs: number;
  readonly demandBps: number;
  /** `utilization` is the load over a stated capacity, or else the work over the epoch's length. It can pass 1. */
  readonly units: readonly { readonly id: NodeId; readonly loadBps: number; readonly utilization: number }[];
}

/** Which units got packets in each epoch. Time must not run backwards. */
export class Timeline {
  onEpoch: ((epoch: Epoch) => void) | undefined = undefined;
  latest: Epoch | undefined = undefined;
  /** The open epoch: its end, its latest packet's time, and its bytes by a unit's id. */
  endUs: number = -Infinity;
  lastUs: number = -Infinity;
  unitBytes: Float64Array = new Float64Array(64);
  private readonly capacityBps: number | undefined;
  private unitWorkUs: Float64Array = new Float64Array(64);
  private readonly used: NodeId[] = [];
  private epochs: number = 0;
  private peak: number = 0;
  private unitSum: number = 0;
  private idealSum: number = 0;

  constructor(capacityBps: number | undefined) {
    this.capacityBps = capacityBps;
  }

  record(timeUs: number, unit: NodeId, sizeBytes: number): void {
    if (timeUs >= this.endUs) {
      this.endEpoch(EPOCH_US);
      this.endUs = (Math.floor(timeUs / EPOCH_US) + 1) * EPOCH_US;
    }
    if (unit >= this.unitBytes.length) this.unitBytes = grown(this.unitBytes, unit);
    if (this.unitBytes[unit] === 0) this.used.push(unit);
    this.unitBytes[unit] += sizeBytes;
    this.lastUs = timeUs;
  }

  /** For the unit that was just recorded. */
  addWork(unit: NodeId, workUs: number): void {
    if (unit >= this.unitWorkUs.length) this.unitWorkUs = grown(this.unitWorkUs, unit);
    this.unitWorkUs[unit] += workUs;
  }

  /** Ends the open epoch at its last packet. */
  close(): void {
    this.endEpoch(Math.max(this.lastUs - (this.endUs - EPOCH_US), SHORTEST_EPOCH_US));
  }

  private endEpoch(lengthUs: number): void {
    if (this.used.length === 0) return;
    const { capacityBps, unitBytes, unitWorkUs } = this;
    const units = this.used.splice(0).map((id) => {
      const loadBps = (unitBytes[id] * 8e6) / lengthUs;
      return {
        id,
        loadBps,
        utilization: capacityBps === undefined ? (unitWorkUs[id] ?? 0) / lengthUs : loadBps / capacityBps,
      };
    });
    for (const { id } of units) unitBytes[id] = unitWorkUs[id] = 0;
    const demandBps = units.reduce((sum, unit) => sum + unit.loadBps, 0);
    this.epochs++;
    this.peak = Math.max(this.peak, units.length);
    this.unitSum += units.length;
    // The slack keeps rounding from adding a unit.
    this.idealSum += Math.max(1, Math.ceil(units.reduce((sum, unit) => sum + unit.utilization, -1e-9)));
    this.latest = { startUs: this.endUs - EPOCH_US, demandBps, units };
    this.onEpoch?.(this.latest);
  }

  summary(): Summary['units'] {
    const mean = (sum: number): number => (this.epochs === 0 ? 0 : Math.round((sum / this.epochs) * 1000) / 1000);
    return { peak: this.peak, mean: mean(this.unitSum), ideal: mean(this.idealSum) };
  }
}
