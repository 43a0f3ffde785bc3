import { Arena, NONE } from './arena.ts';
import { HashIndex, mix } from './hash-index.ts';

/** A flow is 16 words, one cache line: all that a packet of a known flow reads or writes. */
export const FLOW_WORDS: number = 16;
export enum FlowField {
  tenant = 0,
  vlanKey = 1,
  /** The kind, and above KIND_BITS the last stage that translated, plus 1. */
  kind = 2,
  /** Two keys of three words: source id, destination id, ports. They are equal if no stage translated. */
  original = 3,
  final = 6,
  /** The TCP phase, then the FlowState bits, then from IDLE_CLASS_SHIFT the idle class. */
  state = 9,
  claim = 10,
  /** The list of any further claims and intermediate keys. */
  extras = 11,
}
/** The last four words, as positions in `times`. */
export const FLOW_TIMES: number = 8;
export enum FlowTime {
  lastSeenUs = 6,
  latestPacketUs = 7,
}

export const KIND_BITS: number = 9;
const KIND_MASK: number = (1 << KIND_BITS) - 1;

export const PHASE_MASK: number = 0xff;
export enum FlowState {
  /** It ends when a real mapping needs its key. */
  yields = 0x100,
  /** It ends when its destination turns out to have been reserved since. */
  awaitsMapping = 0x200,
  /** A misdirected ICMP error opened it, and any other packet ends it. */
  provisional = 0x400,
  hasTwoKeys = 0x800,
  ended = 0x1000,
  /** From the flow's opening until its slot is recycled. */
  occupied = 0x2000,
}
export const IDLE_CLASS_SHIFT: number = 16;

/** A match is a slot, shifted by MATCH_BITS, with these bits. */
export enum Match {
  reverse = 1,
  final = 2,
}
export const MATCH_BITS: number = 2;

/** The flows' records, found by either key in either direction. */
export class FlowTable {
  readonly records: Arena = new Arena(FLOW_WORDS);
  times: Float64Array = new Float64Array(this.records.words.buffer);
  /** Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private readonly index: HashIndex = new HashIndex();

  /** A match, or NONE. */
  find(tenant: number, vlanKey: number, kind: number, src: number, dst: number, ports: number): number {
    const { cells, mask } = this.index;
    const { words } = this.records;
    const hash = hashKey(tenant, vlanKey, kind, src, dst, ports);
    for (let at = hash & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      if (cells[at] !== hash) continue;
      const match = ~cells[at + 1];
      const flowAt = (match >> MATCH_BITS) * FLOW_WORDS;
      if (words[flowAt + FlowField.tenant] !== tenant || words[flowAt + FlowField.vlanKey] !== vlanKey) continue;
      if ((words[flowAt + FlowField.kind] & KIND_MASK) !== kind) continue;
      const keyAt = flowAt + (match & Match.final ? FlowField.final : FlowField.original);
      if (words[keyAt] === src && words[keyAt + 1] === dst && words[keyAt + 2] === ports) return match;
      if (words[keyAt] === dst && words[keyAt + 1] === src && words[keyAt + 2] === swap(ports)) {
        return match | Match.reverse;
      }
    }
    return NONE;
  }

  /** `guess` with its direction if it is this key's match, else NONE. It saves hashing the key a second time. */
  confirm(guess: number, tenant: number, kind: number, src: number, dst: number, ports: number): number {
    const { words } = this.records;
    const flowAt = (guess >> MATCH_BITS) * FLOW_WORDS;
    const needed = guess & Match.final ? FlowState.occupied | FlowState.hasTwoKeys : FlowState.occupied;
    if ((words[flowAt + FlowField.state] & (needed | FlowState.ended | FlowState.yields)) !== needed) return NONE;
    if (words[flowAt + FlowField.tenant] !== tenant || words[flowAt + FlowField.vlanKey] !== 0) return NONE;
    if ((words[flowAt + FlowField.kind] & KIND_MASK) !== kind) return NONE;
    const keyAt = flowAt + (guess & Match.final ? FlowField.final : FlowField.original);
    if (words[keyAt] === src && words[keyAt + 1] === dst && words[keyAt + 2] === ports) return guess;
    const isReverse = words[keyAt] === dst && words[keyAt + 1] === src && words[keyAt + 2] === swap(ports);
    return isReverse ? guess | Match.reverse : NONE;
  }

  /** Replaces each hash by the match that it most likely leads to, or 0, lists their slots, and loads the records. */
  prefetch(hashes: Int32Array, slots: Int32Array, count: number): void {
    const { cells, mask } = this.index;
    const { words } = this.records;
    let sum = 0;
    for (let index = 0; index < count; index++) sum ^= cells[hashes[index] & mask];
    for (let index = 0; index < count; index++) {
      const hash = hashes[index];
      let at = hash & mask;
      while (cells[at] !== hash && cells[at + 1] !== 0) at = (at + 2) & mask;
      const match = cells[at + 1] === 0 ? 0 : ~cells[at + 1];
      hashes[index] = match;
      slots[index] = match >> MATCH_BITS;
    }
    // A record is a cache line long, but need not start at one.
    for (let index = 0; index < count; index++) {
      const at = slots[index] << 4;
      sum ^= words[at] ^ words[at | 15];
    }
    this.prefetched = sum;
  }

  allocate(): number {
    const before = this.records.words;
    const slot = this.records.allocate();
    if (this.records.words !== before) this.times = new Float64Array(this.records.words.buffer);
    return slot;
  }

  allocateAt(slot: number): void {
    const before = this.records.words;
    this.records.allocateAt(slot);
    if (this.records.words !== before) this.times = new Float64Array(this.records.words.buffer);
  }

  isFree(slot: number): boolean {
    return slot >= this.records.end || !this.is(slot, FlowState.occupied);
  }

  /** Makes a filled record findable. */
  file(slot: number): void {
    const { words } = this.records;
    const flowAt = slot * FLOW_WORDS;
    this.index.add(this.hashAt(flowAt, FlowField.original), ~(slot << MATCH_BITS));
    if (isOneKey(words, flowAt + FlowField.original, flowAt + FlowField.final)) return;
    words[flowAt + FlowField.state] |= FlowState.hasTwoKeys;
    this.index.add(this.hashAt(flowAt, FlowField.final), ~((slot << MATCH_BITS) | Match.final));
  }

  unfile(slot: number): void {
    const flowAt = slot * FLOW_WORDS;
    this.index.remove(this.hashAt(flowAt, FlowField.original), ~(slot << MATCH_BITS));
    if (!this.is(slot, FlowState.hasTwoKeys)) return;
    this.index.remove(this.hashAt(flowAt, FlowField.final), ~((slot << MATCH_BITS) | Match.final));
  }

  is(slot: number, stateBit: number): boolean {
    return (this.records.get(slot, FlowField.state) & stateBit) !== 0;
  }

  private hashAt(flowAt: number, keyField: number): number {
    const { words } = this.records;
    const keyAt = flowAt + keyField;
    const kind = words[flowAt + FlowField.kind] & KIND_MASK;
    const tenant = words[flowAt + FlowField.tenant];
    return hashKey(tenant, words[flowAt + FlowField.vlanKey], kind, words[keyAt], words[keyAt + 1], words[keyAt + 2]);
  }
}

/** A sum over the two ends, so that both directions probe the same cells. */
export function hashKey(
  tenant: number,
  vlanKey: number,
  kind: number,
  src: number,
  dst: number,
  ports: number,
): number {
  const scope = mix(Math.imul(tenant, 0x27d4eb2f) ^ kind, vlanKey);
  const srcEnd = mix(Math.imul(ports >>> 16, 0x2545f491) ^ scope, src);
  const dstEnd = mix(Math.imul(ports & 0xffff, 0x2545f491) ^ scope, dst);
  return (srcEnd + dstEnd) | 0;
}

function swap(ports: number): number {
  return (ports << 16) | (ports >>> 16);
}

/** Whether two keys are the same in one direction or the other. */
function isOneKey(words: Int32Array, one: number, other: number): boolean {
  const src = words[other];
  const dst = words[other + 1];
  const ports = words[other + 2];
  if (words[one] === src && words[one + 1] === dst && words[one + 2] === ports) return true;
  return words[one] === dst && words[one + 1] === src && words[one + 2] === swap(ports);
}
