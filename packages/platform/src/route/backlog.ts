import { MAX_MESSAGE_RECORDS, MessageAt, type Siding } from '@snf/ports/internal';
import { countDiscards, type RouteCounts } from './counts.ts';
import type { Parcel, Parcels } from './parcels.ts';

const HOLD_MS: number = 15_000;
/** A parcel expires as a whole, so its packets are of about one age. */
const FILL_MS: number = 1000;
/** From here on, a tenant's own sockets are not read until half of it has gone. */
const CROWDED_BYTES: number = 3 * 1024 * 1024;

/** A tenant's packets, in order, from their arrival until its function has said that it has them. */
export class Backlog {
  /** So many parcels at the front were written to the present connection. */
  offered: number = 0;
  private readonly parcels: Parcel[] = [];
  private readonly store: Parcels;
  private readonly counts: RouteCounts;
  private readonly heldBack: Siding[] = [];
  private heldBytes: number = 0;
  /** Parcels grow and shrink with the traffic. */
  private lastBytes: number = 0;
  private expiry: NodeJS.Timeout | undefined = undefined;

  constructor(store: Parcels, counts: RouteCounts) {
    this.store = store;
    this.counts = counts;
  }

  get isEmpty(): boolean {
    return this.parcels.length === 0;
  }

  get isCrowded(): boolean {
    return this.heldBytes >= CROWDED_BYTES;
  }

  /** Leaves further packets with the kernel until there is room. */
  holdBack(siding: Siding): void {
    siding.pause();
    this.heldBack.push(siding);
  }

  /** The parcel at whose `endAt` a record of that size fits, unless the backlog is full. */
  roomFor(recordBytes: number, nowMs: number): Parcel | undefined {
    const last = this.parcels.at(-1);
    if (last !== undefined && !last.wasHanded && last.packets < MAX_MESSAGE_RECORDS) {
      if (last.endAt + recordBytes <= last.bytes.length && nowMs - last.sinceMs < FILL_MS) return last;
    }
    const growth = last?.packets === MAX_MESSAGE_RECORDS ? 1 : 2;
    const wantedBytes = Math.max(MessageAt.body + recordBytes, growth * (last?.endAt ?? this.lastBytes));
    const parcel = this.store.take(wantedBytes, this.heldBytes);
    if (parcel === undefined) return undefined;
    parcel.sinceMs = nowMs;
    this.heldBytes += parcel.bytes.length;
    this.parcels.push(parcel);
    this.expiry ??= setTimeout(() => this.expire(), HOLD_MS).unref();
    return parcel;
  }

  /** The next parcel to write, if there is one. */
  offer(): Parcel | undefined {
    return this.offered < this.parcels.length ? this.parcels[this.offered++] : undefined;
  }

  removeFirst(): void {
    const parcel = this.parcels.shift() as Parcel;
    this.offered = Math.max(0, this.offered - 1);
    this.heldBytes -= parcel.bytes.length;
    this.lastBytes = parcel.endAt;
    this.store.giveBack(parcel);
    while (this.heldBytes < CROWDED_BYTES / 2 && this.heldBack.length > 0) this.heldBack.pop()?.resume();
  }

  /** Discards the parcels that were begun by then. */
  discard(cause: string, untilMs: number = Infinity): void {
    while (!this.isEmpty && this.parcels[0].sinceMs <= untilMs) {
      countDiscards(this.counts.discards, cause, this.parcels[0].packets);
      this.removeFirst();
    }
    this.rest();
  }

  /** Gives up the timer, if nothing waits. */
  rest(): void {
    if (!this.isEmpty) return;
    clearTimeout(this.expiry);
    this.expiry = undefined;
    this.lastBytes = 0;
  }

  private expire(): void {
    const untilMs = performance.now() - HOLD_MS;
    if (!this.isEmpty && this.parcels[0].sinceMs <= untilMs) {
      // The kernel does not tell their age, and they would start their wait afresh.
      for (const siding of this.heldBack) countDiscards(this.counts.discards, 'heldTooLong', siding.discardWaiting());
    }
    this.discard('heldTooLong', untilMs);
    if (!this.isEmpty) this.expiry = setTimeout(() => this.expire(), this.parcels[0].sinceMs - untilMs).unref();
  }
}
