import type { RecoveryMode } from './log.ts';
import type { ReplayBuffer } from './replay-buffer.ts';

const NONE: number = -1;
/** One death is chance. Replaying thousands of packets one by one is slow, so that waits for a second. */
const DEATHS_BEFORE_ISOLATION: number = 2;
const KILLS_BEFORE_CONVICTION: number = 2;

/**
 * Says which packets are sent again after a death, and when: all at once, but one that may be what kills its unit with
 * nothing else in flight.
 */
export class Replay {
  private readonly mode: RecoveryMode;
  private readonly buffer: ReplayBuffer;
  private readonly willRun: (ticket: number) => boolean;
  /** By ticket, how often its unit died while it was in flight, and while it ran alone. */
  private readonly deaths: Uint8Array;
  private readonly kills: Uint8Array;
  private queue: readonly number[] = [];
  private next: number = 0;
  /** The suspect that is in flight alone, and whether its unit has begun on it. */
  private isolated: number = NONE;
  private attempted: boolean = false;

  /** A packet that will not run, because it was given up, can kill nothing. */
  constructor(mode: RecoveryMode, buffer: ReplayBuffer, willRun: (ticket: number) => boolean) {
    this.mode = mode;
    this.buffer = buffer;
    this.willRun = willRun;
    this.deaths = new Uint8Array(buffer.capacity);
    this.kills = new Uint8Array(buffer.capacity);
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

  /** The next packet that may go now, or -1. The buffer also has `unsent` packets that are no part of the replay. */
  poll(unsent: number): number {
    const { buffer, queue } = this;
    if (this.isolated !== NONE && buffer.isPending(this.isolated)) return NONE;
    this.isolated = NONE;
    if (this.next === queue.length) return NONE;
    const ticket = queue[this.next];
    if (this.willRun(ticket) && this.deaths[ticket] >= DEATHS_BEFORE_ISOLATION) {
      if (buffer.size - unsent > queue.length - this.next) return NONE;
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

  /** What becomes of a packet, or the end of a flow, that was in flight at a unit that died. */
  blame(ticket: number, isEnd: boolean): 'again' | 'lost' | 'guilty' {
    if (!this.mode.replays && !isEnd) return 'lost';
    this.deaths[ticket] = Math.min(this.deaths[ticket] + 1, DEATHS_BEFORE_ISOLATION);
    if (this.isAlone(ticket) && this.attempted) this.kills[ticket]++;
    return this.kills[ticket] >= KILLS_BEFORE_CONVICTION ? 'guilty' : 'again';
  }

  /** For a ticket that has gone to a new packet. */
  acquit(ticket: number): void {
    this.deaths[ticket] = 0;
    this.kills[ticket] = 0;
  }
}
