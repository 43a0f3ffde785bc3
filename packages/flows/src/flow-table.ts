import { FlowDetail, FlowField, FlowState, Kind, MATCH_BITS, Match } from './flow-record.ts';
import { HashIndex, mix } from './hash-index.ts';
import { NONE, Rows } from './rows.ts';

/** The flows' records, found by either key in either direction. */
export class FlowTable {
  readonly records: Rows = new Rows(FlowField.words);
  readonly details: Rows = new Rows(FlowDetail.words);
  /** How many flows have `FlowState.hasReplyVlan`. */
  replyVlans: number = 0;
  /** Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private readonly index: HashIndex = new HashIndex();

  /** A match, or NONE. Given `all`, it adds every match to that instead. */
  find(tenant: number, vlanKey: number, kind: number, src: number, dst: number, ports: number, all?: number[]): number {
    const { cells, mask } = this.index;
    const { words } = this.records;
    const hash = hashKey(tenant, vlanKey, kind, src, dst, ports);
    for (let at = hash & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      if (cells[at] !== hash) continue;
      const filed = ~cells[at + 1];
      const flowAt = (filed >> MATCH_BITS) * FlowField.words;
      if (words[flowAt + FlowField.tenant] !== tenant || (words[flowAt + FlowField.kind] & Kind.mask) !== kind)
        continue;
      const match = directed(words, flowAt, filed, src, dst, ports);
      if (match === NONE) continue;
      if (words[flowAt + FlowField.vlanKey] !== vlanKey && !this.takesReplyOn(match, vlanKey)) continue;
      if (all === undefined) return match;
      all.push(match);
    }
    return NONE;
  }

  /** Replaces each hash by the match that it most likely leads to, or 0, lists their slots, and loads the records. */
  prefetch(hashes: Int32Array, slots: Int32Array, count: number): void {
    const { cells, mask } = this.index;
    const { words } = this.records;
    let sum = 0;
    // The fewer instructions lie between loads, the more of them are under way at once. The last few can go without.
    for (let index = 3; index < count; index += 4) {
      sum ^= cells[hashes[index - 3] & mask] ^ cells[hashes[index - 2] & mask];
      sum ^= cells[hashes[index - 1] & mask] ^ cells[hashes[index] & mask];
    }
    for (let index = 0; index < count; index++) {
      const hash = hashes[index];
      let at = hash & mask;
      while (cells[at] !== hash && cells[at + 1] !== 0) at = (at + 2) & mask;
      const match = cells[at + 1] === 0 ? 0 : ~cells[at + 1];
      hashes[index] = match;
      slots[index] = match >> MATCH_BITS;
    }
    for (let index = 3; index < count; index += 4) {
      sum ^= touch(words, slots[index - 3]) ^ touch(words, slots[index - 2]);
      sum ^= touch(words, slots[index - 1]) ^ touch(words, slots[index]);
    }
    this.prefetched = sum;
  }

  /** Takes any free slot, or the given one. */
  allocate(wanted: number = NONE): number {
    const { records } = this;
    if (wanted !== NONE) records.allocateAt(wanted);
    const slot = wanted === NONE ? records.allocate() : wanted;
    this.details.reach(slot);
    return slot;
  }

  isFree(slot: number): boolean {
    return slot >= this.records.end || !this.is(slot, FlowState.occupied);
  }

  /** Makes a filled record findable. */
  file(slot: number): void {
    const { words } = this.records;
    const flowAt = slot * FlowField.words;
    const finalAt = flowAt + FlowField.final;
    if (directed(words, flowAt, 0, words[finalAt], words[finalAt + 1], words[finalAt + 2]) === NONE) {
      words[flowAt + FlowField.state] |= FlowState.hasTwoKeys;
    }
    this.add(slot, words[flowAt + FlowField.vlanKey]);
  }

  unfile(slot: number): void {
    this.stopAwaitingReply(slot);
    this.remove(slot, this.records.get(slot, FlowField.vlanKey));
  }

  /** The flow's reverse direction is then found under these VLANs too. */
  setReplyVlan(slot: number, vlanKey: number): void {
    this.stopAwaitingReply(slot);
    this.details.set(slot, FlowDetail.replyVlanKey, vlanKey);
    this.records.increase(slot, FlowField.state, FlowState.hasReplyVlan);
    this.replyVlans++;
    this.add(slot, vlanKey);
  }

  /** The flow is then found under its own VLANs alone. */
  stopAwaitingReply(slot: number): void {
    if (this.is(slot, FlowState.hasReplyVlan)) {
      this.remove(slot, this.details.get(slot, FlowDetail.replyVlanKey));
      this.replyVlans--;
    }
    this.clear(slot, FlowState.awaitsReply | FlowState.hasReplyVlan);
  }

  /** The matches that this flow's replies would have, if they came on these VLANs. */
  takersOfReplies(slot: number, vlanKey: number): number[] {
    const { words } = this.records;
    const flowAt = slot * FlowField.words;
    const kind = words[flowAt + FlowField.kind] & Kind.mask;
    const matches: number[] = [];
    const lastAt = flowAt + (this.is(slot, FlowState.hasTwoKeys) ? FlowField.final : FlowField.original);
    for (let at = flowAt + FlowField.original; at <= lastAt; at += FlowField.final - FlowField.original) {
      this.find(
        words[flowAt + FlowField.tenant],
        vlanKey,
        kind,
        words[at + 1],
        words[at],
        swap(words[at + 2]),
        matches,
      );
    }
    return matches;
  }

  is(slot: number, stateBit: number): boolean {
    return (this.records.get(slot, FlowField.state) & stateBit) !== 0;
  }

  clear(slot: number, stateBits: number): void {
    this.records.words[slot * FlowField.words + FlowField.state] &= ~stateBits;
  }

  private takesReplyOn(match: number, vlanKey: number): boolean {
    const slot = match >> MATCH_BITS;
    if ((match & Match.reverse) === 0 || !this.is(slot, FlowState.hasReplyVlan)) return false;
    return this.details.get(slot, FlowDetail.replyVlanKey) === vlanKey;
  }

  private add(slot: number, vlanKey: number): void {
    this.index.add(this.hashAt(slot, FlowField.original, vlanKey), ~(slot << MATCH_BITS));
    if (!this.is(slot, FlowState.hasTwoKeys)) return;
    this.index.add(this.hashAt(slot, FlowField.final, vlanKey), ~((slot << MATCH_BITS) | Match.final));
  }

  private remove(slot: number, vlanKey: number): void {
    this.index.remove(this.hashAt(slot, FlowField.original, vlanKey), ~(slot << MATCH_BITS));
    if (!this.is(slot, FlowState.hasTwoKeys)) return;
    this.index.remove(this.hashAt(slot, FlowField.final, vlanKey), ~((slot << MATCH_BITS) | Match.final));
  }

  private hashAt(slot: number, keyField: number, vlanKey: number): number {
    const { words } = this.records;
    const flowAt = slot * FlowField.words;
    const keyAt = flowAt + keyField;
    const kind = words[flowAt + FlowField.kind] & Kind.mask;
    return hashKey(words[flowAt + FlowField.tenant], vlanKey, kind, words[keyAt], words[keyAt + 1], words[keyAt + 2]);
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

/** `guess` with its direction if it is this key's match among these records, else NONE. */
export function confirm(
  words: Int32Array,
  guess: number,
  tenant: number,
  kind: number,
  src: number,
  dst: number,
  ports: number,
): number {
  const flowAt = (guess >> MATCH_BITS) * FlowField.words;
  const needed = guess & Match.final ? FlowState.occupied | FlowState.hasTwoKeys : FlowState.occupied;
  const doubtful = FlowState.ended | FlowState.yields | FlowState.unchecked;
  if ((words[flowAt + FlowField.state] & (needed | doubtful)) !== needed) return NONE;
  if (words[flowAt + FlowField.tenant] !== tenant || words[flowAt + FlowField.vlanKey] !== 0) return NONE;
  return (words[flowAt + FlowField.kind] & Kind.mask) === kind ? directed(words, flowAt, guess, src, dst, ports) : NONE;
}

/** Reads both cache lines of a row. */
function touch(words: Int32Array, slot: number): number {
  const at = Math.imul(slot, FlowField.words);
  return words[at] ^ words[at | FlowField.guests];
}

export function swap(ports: number): number {
  return (ports << 16) | (ports >>> 16);
}

/** `filed` with the direction in which the key that it names has these ends, or NONE. */
function directed(words: Int32Array, flowAt: number, filed: number, src: number, dst: number, ports: number): number {
  const keyAt = flowAt + (filed & Match.final ? FlowField.final : FlowField.original);
  if (words[keyAt] === src && words[keyAt + 1] === dst && words[keyAt + 2] === ports) return filed;
  const isReverse = words[keyAt] === dst && words[keyAt + 1] === src && words[keyAt + 2] === swap(ports);
  return isReverse ? filed | Match.reverse : NONE;
}
