import type { ReplayBuffer } from './replay-buffer.ts';
import { Suspects } from './suspects.ts';

const NONE: number = -1;

/** Says when each packet is sent again after a death: all at once, but a suspect with nothing else in flight. */
export class ReplayPlan {
  private readonly buffer: ReplayBuffer;
  private readonly willRun: (ticket: number) => boolean;
  private readonly suspects: Suspects;
  private queue: readonly number[] = [];
  private next: number = 0;
  /** The suspect that is in flight alone, and whether its unit has begun on it. */
  private isolated: number = NONE;
  private attempted: boolean = false;

  /** A packet that will not run, because it was given up, can kill nothing. */
  constructor(buffer: ReplayBuffer, willRun: (ticket: number) => boolean) {
    this.buffer = buffer;
    this.willRun = willRun;
    this.suspects = new Suspects(buffer.capacity);
  }

  /** New work must wait, or it would overtake its flow or blur the blame. */
  get isActive(): boolean {
    return this.next < this.queue.length || this.isolated !== NONE;
  }

  /** Replaces the plan. Blame the packets that died first. */
  start(tickets: readonly number[]): void {
    this.queue = tickets;
    this.next = 0;
    this.isolated = NONE;
  }

  /** The next packet that may go now, or -1. */
  poll(): number {
    const { buffer, queue } = this;
    if (this.isolated !== NONE && buffer.isPending(this.isolated)) return NONE;
    this.isolated = NONE;
    if (this.next === queue.length) return NONE;
    const ticket = queue[this.next];
    if (this.willRun(ticket) && this.suspects.isSuspect(ticket)) {
      if (buffer.size > queue.length - this.next) return NONE;
      this.isolated = ticket;
      this.attempted = false;
    }
    this.next++;
    return ticket;
  }

  isAlone(ticket: number): boolean {
    return ticket === this.isolated;
  }

  handleAttempt(ticket: number): void {
    if (this.isAlone(ticket)) this.attempted = true;
  }

  /** The packet was in flight at a unit that died. Returns whether it must be given up. */
  blame(ticket: number): boolean {
    this.suspects.blame(ticket, this.isAlone(ticket) && this.attempted);
    return this.suspects.isGuilty(ticket);
  }

  /** For a ticket that has gone to a new packet. */
  acquit(ticket: number): void {
    this.suspects.acquit(ticket);
  }
}
