import type { Address } from '@snf/runtime';
import type { Endpoint } from './endpoint.ts';

/** A prime, so that every stride visits every slot. */
const SLOTS: number = 65_537;
const EMPTY: number = -1;
const Seed = { start: 0x100, stride: 0x200 } as const;

export interface Backend extends Endpoint {
  readonly weight: number;
}

/** Weighted Maglev hashing: backends take turns to claim table slots, each in its own fixed order of preference. */
export class Maglev {
  private readonly backends: readonly Backend[];
  private readonly table: Int16Array;

  /** At least one backend must have a weight above 0. */
  constructor(backends: readonly Backend[]) {
    // Sorted, so that the order of the user's list does not decide the turns.
    this.backends = backends
      .filter(({ weight }) => weight > 0)
      .sort((a, b) => Number(BigInt(a.address) - BigInt(b.address)) || a.port - b.port);
    this.table = fillTable(this.backends);
  }

  pick(protocol: number, clientAddress: Address, clientPort: number): Backend {
    return this.backends[this.table[hashEnd(protocol, clientAddress, clientPort) % SLOTS]];
  }
}

function fillTable(backends: readonly Backend[]): Int16Array {
  const table = new Int16Array(SLOTS).fill(EMPTY);
  const heaviest = Math.max(...backends.map(({ weight }) => weight));
  const wishes = Int32Array.from(backends, ({ address, port }) => hashEnd(Seed.start, address, port) % SLOTS);
  const strides = Int32Array.from(
    backends,
    ({ address, port }) => 1 + (hashEnd(Seed.stride, address, port) % (SLOTS - 1)),
  );
  const turnsPerRound = Float64Array.from(backends, ({ weight }) => weight / heaviest);
  const turns = new Float64Array(backends.length);
  for (let free = SLOTS, index = 0; free > 0; index = (index + 1) % backends.length) {
    turns[index] += turnsPerRound[index];
    if (turns[index] < 1) continue;
    turns[index]--;
    let slot = wishes[index];
    while (table[slot] !== EMPTY) slot = (slot + strides[index]) % SLOTS;
    table[slot] = index;
    wishes[index] = slot;
    free--;
  }
  return table;
}

function hashEnd(seed: number, address: Address, port: number): number {
  let hash = mix((seed << 16) | port);
  if (typeof address === 'number') return mix(hash ^ address);
  for (let shift = 0n; shift < 128n; shift += 32n) hash = mix(hash ^ Number(BigInt.asUintN(32, address >> shift)));
  return hash;
}

/** MurmurHash3's finalizer. */
function mix(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x85eb_ca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2_ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}
