export interface Copy {
  readonly clock: number;
  /** Undefined when the flow had ended or left by this clock. */
  readonly state: unknown;
}

/** Elects each flow's newest copy among those that several loggers hold. */
export class NewestCopies<Held extends Copy> {
  /** The copies that lost, by flow. Their holders should drop them. */
  readonly stale: [number, Held][] = [];
  private readonly newest: Map<number, Held> = new Map();

  add(flow: number, copy: Held): void {
    const known = this.newest.get(flow);
    // An evicted replica is gone at the very clock of the real copy.
    const wins =
      known === undefined || copy.clock > known.clock || (copy.clock === known.clock && known.state === undefined);
    const loser = wins ? known : copy;
    if (wins) this.newest.set(flow, copy);
    if (loser?.state !== undefined) this.stale.push([flow, loser]);
  }

  /** Highest clock first: the end of a flow may never have been logged, and a later flow with its key must prevail. */
  winners(): [number, Held][] {
    return [...this.newest].sort(([, a], [, b]) => b.clock - a.clock);
  }
}
