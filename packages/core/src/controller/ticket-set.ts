import type { InFlight } from './in-flight.ts';

/** Some of the ring's tickets, a bit for each, so that their order of age costs nothing to keep. */
export class TicketSet {
  size: number = 0;
  private readonly inFlight: InFlight;
  private readonly bits: Int32Array;
  /** No member was opened before this many others. */
  private from: number = 0;

  constructor(inFlight: InFlight) {
    this.inFlight = inFlight;
    this.bits = new Int32Array(Math.ceil(inFlight.window / 32));
  }

  has(ticket: number): boolean {
    return (this.bits[ticket >> 5] & (1 << ticket)) !== 0;
  }

  add(ticket: number): void {
    const place = this.inFlight.opened - this.inFlight.ageOf(ticket);
    this.bits[ticket >> 5] |= 1 << ticket;
    if (this.size++ === 0 || place < this.from) this.from = place;
  }

  delete(ticket: number): void {
    if (!this.has(ticket)) return;
    this.bits[ticket >> 5] &= ~(1 << ticket);
    this.size--;
  }

  /** -1 when there is none. */
  oldest(): number {
    if (this.size === 0) return -1;
    const ticket = this.firstFrom(Math.max(this.from, this.inFlight.settled) & (this.inFlight.window - 1));
    this.from = this.inFlight.opened - this.inFlight.ageOf(ticket);
    return ticket;
  }

  /** The next younger member, or -1. */
  after(ticket: number): number {
    const next = this.firstFrom((ticket + 1) & (this.inFlight.window - 1));
    return this.inFlight.ageOf(next) < this.inFlight.ageOf(ticket) ? next : -1;
  }

  /** Round the ring. There must be a member. */
  private firstFrom(ticket: number): number {
    const { bits } = this;
    let at = ticket >> 5;
    let word = bits[at] & (-1 << ticket);
    while (word === 0) {
      at = (at + 1) & (bits.length - 1);
      word = bits[at];
    }
    return at * 32 + 31 - Math.clz32(word & -word);
  }
}
