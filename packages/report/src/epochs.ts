import { EPOCH_US, type Epoch } from '@snf/core';

const MAX_STEPS: number = 200;

/** Means over one step of time, in which an epoch without traffic counts as zero. */
export interface Step {
  readonly startUs: number;
  readonly endUs: number;
  readonly demandBps: number;
  readonly peakDemandBps: number;
  /** The same demand, as the units that it would keep fully busy. */
  readonly demandUnits: number;
  readonly peakDemandUnits: number;
  readonly units: number;
  /** By unit. */
  readonly utilizations: ReadonlyMap<number, number>;
}

interface Sums {
  demandBps: number;
  peakDemandBps: number;
  peakDemandUnits: number;
  units: number;
  readonly utilizations: Map<number, number>;
}

function sumOf(utilizations: ReadonlyMap<number, number>): number {
  return [...utilizations.values()].reduce((sum, utilization) => sum + utilization, 0);
}

/** A run's epochs in bounded memory: when there are too many steps, neighbours merge. */
export class Epochs {
  epochsPerStep: number = 1;
  private count: number = 0;
  private sums: Map<number, Sums> = new Map();

  add({ startUs, demandBps, units }: Epoch): void {
    this.count = Math.round(startUs / EPOCH_US) + 1;
    while (this.count > MAX_STEPS * this.epochsPerStep) this.coarsen();
    const utilizations = new Map(units.map(({ id, utilization }) => [id, utilization]));
    const index = Math.floor((this.count - 1) / this.epochsPerStep);
    const peaks = { peakDemandBps: demandBps, peakDemandUnits: sumOf(utilizations) };
    this.merge(index, { demandBps, ...peaks, units: units.length, utilizations });
  }

  steps(): Step[] {
    return Array.from({ length: Math.ceil(this.count / this.epochsPerStep) }, (_, index) => {
      const first = index * this.epochsPerStep;
      const epochs = Math.min(this.epochsPerStep, this.count - first);
      const sums = this.sums.get(index);
      const utilizations = new Map([...(sums?.utilizations ?? [])].map(([id, sum]) => [id, sum / epochs]));
      return {
        startUs: first * EPOCH_US,
        endUs: (first + epochs) * EPOCH_US,
        demandBps: (sums?.demandBps ?? 0) / epochs,
        peakDemandBps: sums?.peakDemandBps ?? 0,
        demandUnits: sumOf(utilizations),
        peakDemandUnits: sums?.peakDemandUnits ?? 0,
        units: (sums?.units ?? 0) / epochs,
        utilizations,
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
    sums.peakDemandUnits = Math.max(sums.peakDemandUnits, more.peakDemandUnits);
    sums.demandBps += more.demandBps;
    sums.units += more.units;
    for (const [id, share] of more.utilizations) sums.utilizations.set(id, (sums.utilizations.get(id) ?? 0) + share);
  }
}
