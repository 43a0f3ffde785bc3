import { EPOCH_US, type Epoch } from '@snf/core';

const MAX_STEPS: number = 200;

/** Means over one step of time, in which an epoch without traffic counts as zero. */
export interface Step {
  readonly startUs: number;
  readonly endUs: number;
  readonly demandBps: number;
  readonly peakDemandBps: number;
  readonly units: number;
  readonly loadsBps: ReadonlyMap<number, number>;
}

interface Sums {
  peakDemandBps: number;
  units: number;
  readonly loadsBps: Map<number, number>;
}

/** A run's epochs in bounded memory: when there are too many steps, neighbours merge. */
export class Epochs {
  epochsPerStep: number = 1;
  private count: number = 0;
  private sums: Map<number, Sums> = new Map();

  add({ startUs, demandBps, units }: Epoch): void {
    this.count = Math.round(startUs / EPOCH_US) + 1;
    while (this.count > MAX_STEPS * this.epochsPerStep) this.coarsen();
    const loadsBps = new Map(units.map(({ id, loadBps }) => [id, loadBps]));
    const index = Math.floor((this.count - 1) / this.epochsPerStep);
    this.merge(index, { peakDemandBps: demandBps, units: units.length, loadsBps });
  }

  steps(): Step[] {
    return Array.from({ length: Math.ceil(this.count / this.epochsPerStep) }, (_, index) => {
      const first = index * this.epochsPerStep;
      const epochs = Math.min(this.epochsPerStep, this.count - first);
      const sums = this.sums.get(index);
      const loadsBps = new Map([...(sums?.loadsBps ?? [])].map(([id, sum]) => [id, sum / epochs]));
      return {
        startUs: first * EPOCH_US,
        endUs: (first + epochs) * EPOCH_US,
        demandBps: [...loadsBps.values()].reduce((sum, loadBps) => sum + loadBps, 0),
        peakDemandBps: sums?.peakDemandBps ?? 0,
        units: (sums?.units ?? 0) / epochs,
        loadsBps,
      };
    });
  }

  private coarsen(): void {
    const finer = this.sums;
    this.sums = new Map();
    this.epochsPerStep *= 2;
    for (const [index, sums] of finer) this.merge(Math.floor(index / 2), sums);
  }

  private merge(index: number, more: Sums): void {
    const sums = this.sums.get(index);
    if (sums === undefined) {
      this.sums.set(index, more);
      return;
    }
    sums.peakDemandBps = Math.max(sums.peakDemandBps, more.peakDemandBps);
    sums.units += more.units;
    for (const [id, loadBps] of more.loadsBps) sums.loadsBps.set(id, (sums.loadsBps.get(id) ?? 0) + loadBps);
  }
}
