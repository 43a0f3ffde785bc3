/** Where the system does not tell, as on plain Ethernet. */
const ASSUMED_MTU: number = 1500;
export const MAX_IP_BYTES: number = 65_535;
const FRESH_MS: number = 1000;

/** An MTU can change at any time, and asking costs system calls. */
export class RecentMtu {
  private readonly ask: () => number | undefined;
  private known: number = ASSUMED_MTU;
  private freshUntilMs: number = -Infinity;

  constructor(ask: () => number | undefined) {
    this.ask = ask;
  }

  get bytes(): number {
    const nowMs = performance.now();
    if (nowMs >= this.freshUntilMs) {
      this.known = Math.min(this.ask() ?? this.known, MAX_IP_BYTES);
      this.freshUntilMs = nowMs + FRESH_MS;
    }
    return this.known;
  }
}
