import { checkOption } from './support.ts';

/** A unit that could hold a replica. */
export interface Candidate {
  readonly id: number;
  readonly utilization: number;
}

/** Chooses where copies of a flow's state go, ahead of the flow's next packets. */
export interface Replicator {
  /**
   * Writes distinct indexes in `units` to `chosen`, never `holder`, and returns how many. `units` ascends by id,
   * `holder` is the index of the unit that has the state, and `chosen` has room for all the other units.
   */
  choose(units: readonly Candidate[], holder: number, chosen: Int32Array): number;
}

export interface ReplicaCountOptions {
  /** How many replicas to make, if there are that many other units. Default: 3. */
  readonly k?: number;
}

function checkedK({ k = 3 }: ReplicaCountOptions): number {
  checkOption('k', k, Number.isInteger(k) && k >= 0, 'a whole number of at least 0');
  return k;
}

/** Chooses the lowest indexes other than `holder`, `limit` of them at most. */
function chooseFirst(limit: number, unitCount: number, holder: number, chosen: Int32Array): number {
  let count = 0;
  for (let index = 0; index < unitCount && count < limit; index++) {
    if (index !== holder) chosen[count++] = index;
  }
  return count;
}

/** The k other units with the lowest ids. */
export function firstKReplicator(options: ReplicaCountOptions = {}): Replicator {
  const k = checkedK(options);
  return {
    choose: (units: readonly Candidate[], holder: number, chosen: Int32Array): number =>
      chooseFirst(k, units.length, holder, chosen),
  };
}

/** Every other unit. */
export function broadcastReplicator(): Replicator {
  return {
    choose: (units: readonly Candidate[], holder: number, chosen: Int32Array): number =>
      chooseFirst(units.length, units.length, holder, chosen),
  };
}

/** The k other units with the lowest utilization. Ties go to the lowest id. */
export function leastLoadedReplicator(options: ReplicaCountOptions = {}): Replicator {
  const k = checkedK(options);
  return {
    choose(units: readonly Candidate[], holder: number, chosen: Int32Array): number {
      if (k === 0 || k >= units.length - 1) return chooseFirst(k, units.length, holder, chosen);
      // `chosen` holds the best so far, in order.
      let count = 0;
      let worstUtilization = Infinity;
      for (let index = 0; index < units.length; index++) {
        const utilization = units[index].utilization;
        if (index === holder || (count === k && utilization >= worstUtilization)) continue;
        let at = count < k ? count++ : k - 1;
        for (; at > 0 && units[chosen[at - 1]].utilization > utilization; at--) chosen[at] = chosen[at - 1];
        chosen[at] = index;
        worstUtilization = units[chosen[count - 1]].utilization;
      }
      return count;
    },
  };
}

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
