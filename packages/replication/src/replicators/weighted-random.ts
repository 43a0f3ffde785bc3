import { checkOption } from '../check.ts';
import type { Candidate, Replicator } from '../interfaces.ts';
import { checkedK, chooseFirst, type ReplicaCountOptions } from './common.ts';

export interface WeightedRandomOptions extends ReplicaCountOptions {
  /** The same seed gives the same draws. Default: 1. */
  readonly seed?: number;
}

/** k draws without replacement among the other units, each weighing 1 / its rank: packing favours low ids too. */
export function weightedRandomReplicator(options: WeightedRandomOptions = {}): Replicator {
  const { seed = 1 } = options;
  checkOption('seed', seed, Number.isInteger(seed), 'a whole number');
  return new WeightedRandom(checkedK(options), seed);
}

class WeightedRandom implements Replicator {
  private readonly k: number;
  private state: number;
  /** One weight for each of the other units; 0 while it is drawn. */
  private weights: Float64Array = new Float64Array(0);
  private totalWeight: number = 0;

  constructor(k: number, seed: number) {
    this.k = k;
    this.state = seed ^ Math.imul(Math.floor(seed / 2 ** 32), 0x85ebca6b);
  }

  choose(units: readonly Candidate[], holder: number, chosen: Int32Array): number {
    const k = this.k;
    const others = units.length - 1;
    if (k >= others) return chooseFirst(k, units.length, holder, chosen);
    if (others !== this.weights.length) this.weigh(others);
    const weights = this.weights;
    let leftWeight = this.totalWeight;
    for (let count = 0; count < k; count++) {
      let target = this.random() * leftWeight;
      let place = 0;
      for (; place < others - 1 && target >= weights[place]; place++) target -= weights[place];
      // Rounding can carry the walk past the last unit that is still free.
      while (weights[place] === 0) place--;
      leftWeight -= weights[place];
      weights[place] = 0;
      chosen[count] = place;
    }
    for (let count = 0; count < k; count++) {
      const place = chosen[count];
      weights[place] = 1 / (place + 1);
      if (place >= holder) chosen[count] = place + 1;
    }
    return k;
  }

  private weigh(others: number): void {
    this.weights = new Float64Array(others);
    this.totalWeight = 0;
    for (let place = 0; place < others; place++) {
      this.weights[place] = 1 / (place + 1);
      this.totalWeight += this.weights[place];
    }
  }

  /** In [0, 1): a Weyl sequence through an integer hash. */
  private random(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) * 2 ** -32;
  }
}
