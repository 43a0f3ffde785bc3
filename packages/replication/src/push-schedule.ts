import { checkOption } from './support.ts';

export interface PushScheduleOptions {
  /** How long a flow must be silent before its state is pushed. Default: 250. */
  readonly idleUs?: number;
  /** How many touches can wait. Default: 65536. */
  readonly capacity?: number;
}

/**
 * Says when a flow may have gone idle, with no timer and nothing kept per flow. Touches fall due in order, `idleUs`
 * later. The caller pushes only if the flow is still at `clock`: else it has had a packet since.
 */
export class PushSchedule {
  /** The clock of the touch that `pollDue` just gave. */
  clock: number = 0;
  /** Touches that were overwritten because the caller did not poll a full schedule. Each costs a pull at worst. */
  dropped: number = 0;

  private readonly idleUs: number;
  private readonly capacity: number;
  private readonly flows: Int32Array;
  private readonly clocks: Float64Array;
  private readonly duesUs: Float64Array;
  private oldest: number = 0;
  private newest: number = 0;
  private count: number = 0;
  private latestUs: number = -Infinity;

  constructor({ idleUs = 250, capacity = 65_536 }: PushScheduleOptions = {}) {
    checkOption('idleUs', idleUs, idleUs >= 0, 'a number of at least 0');
    checkOption('capacity', capacity, Number.isInteger(capacity) && capacity >= 1, 'a whole number of at least 1');
    this.idleUs = idleUs;
    this.capacity = capacity;
    this.flows = new Int32Array(capacity);
    this.clocks = new Float64Array(capacity);
    this.duesUs = new Float64Array(capacity);
  }

  /** Infinity when empty. When full, the oldest touch is due already. */
  get nextDueUs(): number {
    if (this.count === 0) return Infinity;
    const dueUs = this.duesUs[this.oldest];
    return this.count === this.capacity ? Math.min(dueUs, this.latestUs) : dueUs;
  }

  /** Notes that a packet took the flow to `clock`. A run of touches of one flow keeps only its last. */
  touch(flow: number, clock: number, nowUs: number): void {
    if (nowUs > this.latestUs) this.latestUs = nowUs;
    if (this.count === 0 || this.flows[this.newest] !== flow) {
      if (this.count === this.capacity) {
        this.removeOldest();
        this.dropped++;
      }
      const at = this.oldest + this.count++;
      this.newest = at < this.capacity ? at : at - this.capacity;
      this.flows[this.newest] = flow;
    }
    this.clocks[this.newest] = clock;
    this.duesUs[this.newest] = this.latestUs + this.idleUs;
  }

  /** The flow of the oldest touch if that is due, else -1. */
  pollDue(nowUs: number): number {
    const at = this.oldest;
    if (this.count === 0 || (nowUs < this.duesUs[at] && this.count < this.capacity)) return -1;
    this.clock = this.clocks[at];
    this.removeOldest();
    return this.flows[at];
  }

  clear(): void {
    this.count = 0;
  }

  private removeOldest(): void {
    this.count--;
    if (++this.oldest === this.capacity) this.oldest = 0;
  }
}
