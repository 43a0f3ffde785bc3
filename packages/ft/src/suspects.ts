/** One death is chance. Replaying thousands of packets one by one is slow, so that waits for a second. */
const DEATHS_BEFORE_ISOLATION: number = 2;
const KILLS_BEFORE_CONVICTION: number = 2;

/** Finds a packet that kills or hangs whatever runs it. Packets are tickets below `capacity`. */
export class Suspects {
  private readonly deaths: Uint8Array;
  private readonly kills: Uint8Array;

  constructor(capacity: number) {
    this.deaths = new Uint8Array(capacity);
    this.kills = new Uint8Array(capacity);
  }

  /** The packet was in flight at a unit that died. `wasRunning`: it was sent alone, and the unit had begun on it. */
  blame(ticket: number, wasRunning: boolean): void {
    this.deaths[ticket] = Math.min(this.deaths[ticket] + 1, DEATHS_BEFORE_ISOLATION);
    if (wasRunning) this.kills[ticket] = Math.min(this.kills[ticket] + 1, KILLS_BEFORE_CONVICTION);
  }

  /** Whether it must be replayed with nothing else in flight. */
  isSuspect(ticket: number): boolean {
    return this.deaths[ticket] >= DEATHS_BEFORE_ISOLATION;
  }

  isGuilty(ticket: number): boolean {
    return this.kills[ticket] >= KILLS_BEFORE_CONVICTION;
  }

  acquit(ticket: number): void {
    this.deaths[ticket] = 0;
    this.kills[ticket] = 0;
  }
}
