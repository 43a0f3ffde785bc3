const NO_DISCARDS = {
  strangers: 0,
  malformed: 0,
  control: 0,
  unsupported: 0,
  criticalOption: 0,
  congestion: 0,
  tooManyTenants: 0,
  draining: 0,
  socketOverflow: 0,
  ownAddress: 0,
  staleRoute: 0,
  sendFailed: 0,
  sendQueueFull: 0,
};

/** What a tunnel's port has discarded, and what it has warned of. */
export class Troubles {
  readonly counts: typeof NO_DISCARDS = { ...NO_DISCARDS };
  private readonly warned: Set<string> = new Set();
  private readonly warn: (message: string) => void;

  constructor(warn: (message: string) => void) {
    this.warn = warn;
  }

  warnOnce(cause: string, message: string): void {
    if (this.warned.has(cause)) return;
    this.warned.add(cause);
    this.warn(message);
  }
}
