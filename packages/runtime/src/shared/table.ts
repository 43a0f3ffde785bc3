import { DeadlineHeap, HashIndex, mix, Rows } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { KeyAt } from '../effects.ts';
import { StateReader } from '../state/reader.ts';
import { sameBytes } from '../state/store.ts';
import { ChangeFeed } from './change-feed.ts';

export interface SharedLimits {
  readonly maxKeys: number;
  /** Of all keys and their values. */
  readonly maxBytes: number;
}

export const DEFAULT_SHARED_LIMITS: SharedLimits = { maxKeys: 1_000_000, maxBytes: 256_000_000 };

/** The words of a key's row. */
enum Field {
  state = 0,
  words = 4,
}

const NONE: number = -1;

/** The length of what names a key, at the start of its state. */
export function keyLength(state: DataView, at: number): number {
  return KeyAt.nfId + state.getUint16(at, true);
}

function hashOf(state: DataView, start: number): number {
  const end = start + keyLength(state, start);
  let hash = 0;
  for (let at = start + KeyAt.nfId; at < end - 4; at += 4) hash = mix(hash, state.getInt32(at, true));
  return mix(hash, state.getInt32(end - 4, true));
}

/**
 * The shared keys of one ingress point. A key's state has the shape of a flow's, with its NF, tenant and text where the
 * binding would be. Its clock is the time of its last use.
 */
export class SharedTable {
  readonly store: StateStore;
  private readonly limits: SharedLimits;
  private readonly budget: { usedBytes: number; readonly maxBytes: number };
  /** Only hands out slots: a free row's words are not the store's to read. */
  private readonly slots: Rows = new Rows(2);
  private readonly index: HashIndex = new HashIndex();
  /** Lazy, as that of the flows: a use only stamps its key. */
  private readonly heap: DeadlineHeap = new DeadlineHeap();
  /** The keys of the NFs that evict, by their last use. Lazy too. */
  private evictable: DeadlineHeap = new DeadlineHeap();
  private evicting: ReadonlySet<number> = new Set();
  private feeds: ChangeFeed[] = [];
  private timeoutsUs: ReadonlyMap<number, number> = new Map();

  constructor(limits: SharedLimits) {
    this.limits = limits;
    this.budget = { usedBytes: 0, maxBytes: limits.maxBytes };
    this.store = new StateStore(new Rows(Field.words), Field.state, this.budget);
  }

  get size(): number {
    return this.heap.size;
  }

  /** By NF id. The keys of any other NF go. */
  setTimeouts(timeoutsUs: ReadonlyMap<number, number>): void {
    const old = this.timeoutsUs;
    this.timeoutsUs = timeoutsUs;
    if ([...old].every(([id, timeoutUs]) => timeoutsUs.get(id) === timeoutUs)) return;
    for (const slot of this.heap.allSlots()) {
      if (timeoutsUs.has(this.nfIdOf(slot))) this.heap.move(slot, this.deadlineUs(slot));
      else this.delete(slot);
    }
  }

  /** The ids of the NFs whose keys `makeRoomFor` may forget. */
  setEvicting(nfIds: ReadonlySet<number>): void {
    if (nfIds.size === this.evicting.size && [...nfIds].every((id) => this.evicting.has(id))) return;
    this.evicting = nfIds;
    this.evictable = new DeadlineHeap();
    for (const slot of this.heap.allSlots())
      if (this.isEvictable(slot)) this.evictable.add(slot, this.store.clock(slot));
  }

  /** As `hasRoomFor`, but other keys that may be evicted go first if need be. */
  makeRoomFor(slot: number, length: number, nowUs: number, onEvict: (nfId: number) => void): boolean {
    const { evictable, store } = this;
    while (!this.hasRoomFor(slot, length)) {
      if (evictable.size === 0) return false;
      const oldest = evictable.firstSlot;
      const usedUs = oldest === slot ? nowUs : store.clock(oldest);
      if (usedUs > evictable.firstDeadlineUs) evictable.move(oldest, usedUs);
      else if (oldest === slot) return false;
      else {
        onEvict(this.nfIdOf(oldest));
        this.delete(oldest);
      }
    }
    return true;
  }

  follow(): ChangeFeed {
    this.feeds = [...this.feeds, new ChangeFeed(this.store)];
    return this.feeds[this.feeds.length - 1];
  }

  unfollow(feed: ChangeFeed): void {
    this.feeds = this.feeds.filter((other) => other !== feed);
  }

  /** The slot of the key that this state starts with, or -1. */
  find(state: DataView, at: number): number {
    const { store } = this;
    const { cells, mask } = this.index;
    const hash = hashOf(state, at);
    for (let cell = hash & mask; cells[cell + 1] !== 0; cell = (cell + 2) & mask) {
      const slot = cells[cell + 1] - 1;
      if (cells[cell] === hash && sameBytes(state, at, store.view, store.offset(slot), keyLength(state, at)))
        return slot;
    }
    return NONE;
  }

  /** `slot` is what `find` gave. */
  hasRoomFor(slot: number, length: number): boolean {
    if (slot !== NONE) return this.store.hasRoomFor(slot, length);
    return this.size < this.limits.maxKeys && this.budget.usedBytes + length <= this.limits.maxBytes;
  }

  /** Saves a copy of a key's state, or forgets the key if that has no values. `slot` is what `find` gave. */
  set(slot: number, state: DataView, at: number, length: number, usedUs: number): void {
    if (length === keyLength(state, at)) {
      if (slot !== NONE) this.delete(slot);
      return;
    }
    const taken = slot === NONE ? this.slots.allocate() : slot;
    this.store.set(taken, usedUs, state, at, length);
    if (slot === NONE) {
      this.index.add(hashOf(state, at), taken + 1);
      this.heap.add(taken, this.deadlineUs(taken));
      if (this.isEvictable(taken)) this.evictable.add(taken, usedUs);
    }
    this.mark(taken);
  }

  /** For a key that was read, or changed in place. */
  touch(slot: number, usedUs: number): void {
    this.store.setClock(slot, usedUs);
    this.mark(slot);
  }

  /** Takes a key from a copy, unless its NF is gone or it is known from a later use. It may pass the limits. */
  restore(state: DataView, at: number, length: number, usedUs: number): void {
    if (!this.timeoutsUs.has(state.getInt32(at + KeyAt.nfId, true))) return;
    const slot = this.find(state, at);
    if (slot === NONE || this.store.clock(slot) < usedUs) this.set(slot, state, at, length, usedUs);
  }

  /** Forgets the keys that have been unused for their NF's timeout. */
  expire(nowUs: number): void {
    const { heap } = this;
    while (heap.firstDeadlineUs <= nowUs) {
      const deadlineUs = this.deadlineUs(heap.firstSlot);
      if (deadlineUs > nowUs) heap.move(heap.firstSlot, deadlineUs);
      else this.delete(heap.firstSlot);
    }
  }

  /** Every key, with a view of its state that lasts until the next change. For people, not speed. */
  entries(): { nfId: number; tenant: number; key: string; state: DataView }[] {
    const { store } = this;
    const reader = new StateReader();
    return Array.from(this.heap.newestFirst().reverse(), (slot) => {
      const state = new DataView(store.view.buffer, store.view.byteOffset + store.offset(slot), store.length(slot));
      reader.view = state;
      reader.at = KeyAt.text;
      return { nfId: this.nfIdOf(slot), tenant: state.getInt32(KeyAt.tenant, true), key: reader.text(), state };
    });
  }

  private delete(slot: number): void {
    this.index.remove(hashOf(this.store.view, this.store.offset(slot)), slot + 1);
    this.heap.remove(slot);
    if (this.isEvictable(slot)) this.evictable.remove(slot);
    this.store.delete(slot);
    this.slots.free(slot);
    this.mark(slot);
  }

  private mark(slot: number): void {
    const { feeds } = this;
    for (let index = 0; index < feeds.length; index++) feeds[index].mark(slot);
  }

  private isEvictable(slot: number): boolean {
    return this.evicting.size > 0 && this.evicting.has(this.nfIdOf(slot));
  }

  private nfIdOf(slot: number): number {
    return this.store.view.getInt32(this.store.offset(slot) + KeyAt.nfId, true);
  }

  private deadlineUs(slot: number): number {
    return this.store.clock(slot) + (this.timeoutsUs.get(this.nfIdOf(slot)) as number);
  }
}
