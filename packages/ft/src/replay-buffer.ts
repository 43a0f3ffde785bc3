const FREE: number = 0;
const PENDING: number = 1;
/** Its output is here, but an earlier packet of its flow is still pending. */
const ARRIVED: number = 2;
const NONE: number = -1;

/**
 * The packets in flight, in a ring. It releases each flow's packets in order and once, and knows which to replay.
 * A packet is a ticket below `capacity`: keep whatever else belongs to it in arrays of that length.
 */
export class ReplayBuffer {
  readonly capacity: number;
  /** How many packets have not been released. */
  size: number = 0;

  private readonly states: Uint8Array;
  private readonly blocked: Uint8Array;
  private readonly flows: Int32Array;
  private readonly successors: Int32Array;
  /** Counts packets, and wraps; `latest` holds the count at each flow's last packet. */
  private added: number = 0;
  private latest: Int32Array = new Int32Array(256);
  /** @internal Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private next: number = 0;

  constructor(capacity: number) {
    if (!Number.isInteger(capacity) || capacity < 1) throw new RangeError('capacity must be a whole number above 0');
    this.capacity = capacity;
    this.states = new Uint8Array(capacity);
    this.blocked = new Uint8Array(capacity);
    this.flows = new Int32Array(capacity);
    this.successors = new Int32Array(capacity);
  }

  /** False while the packet that came `capacity` packets ago is unreleased. */
  get hasRoom(): boolean {
    return this.states[this.next] === FREE;
  }

  add(flow: number): number {
    if (!this.hasRoom) throw new RangeError('the replay buffer is full');
    if (flow >= this.latest.length) this.grow(flow);
    const ticket = this.next;
    this.next = ticket + 1 === this.capacity ? 0 : ticket + 1;
    // `latest` is never cleared, which would cost a cache miss at each release, so check what it points to.
    const age = (this.added - this.latest[flow]) | 0;
    const previous = age <= ticket ? ticket - age : ticket - age + this.capacity;
    const follows = age > 0 && age < this.capacity && this.states[previous] !== FREE && this.flows[previous] === flow;
    if (follows) this.successors[previous] = ticket;
    this.blocked[ticket] = follows ? 1 : 0;
    this.latest[flow] = this.added;
    this.added = (this.added + 1) | 0;
    this.states[ticket] = PENDING;
    this.flows[ticket] = flow;
    this.successors[ticket] = NONE;
    this.size++;
    return ticket;
  }

  /** @internal Loads these flows' memory side by side, so that their cache misses overlap. */
  prefetch(flows: Int32Array, count: number): void {
    const { latest } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const at = flows[index];
      if (at < latest.length) sum += latest[at];
    }
    this.prefetched = sum;
  }

  flowOf(ticket: number): number {
    return this.flows[ticket];
  }

  isPending(ticket: number): boolean {
    return this.states[ticket] === PENDING;
  }

  /** Whether an earlier packet of its flow is unreleased. */
  isBlocked(ticket: number): boolean {
    return this.blocked[ticket] !== 0;
  }

  /** Notes that a packet's output has come. Returns the ticket to `release` now, or -1. A duplicate gives -1. */
  arrive(ticket: number): number {
    if (this.states[ticket] !== PENDING) return NONE;
    this.states[ticket] = ARRIVED;
    return this.blocked[ticket] === 0 ? ticket : NONE;
  }

  /** Frees a ticket. Returns the next one of its flow to `release`, or -1. */
  release(ticket: number): number {
    this.states[ticket] = FREE;
    this.size--;
    const successor = this.successors[ticket];
    if (successor === NONE) return NONE;
    this.blocked[successor] = 0;
    return this.states[successor] === ARRIVED ? successor : NONE;
  }

  /** The packets whose outputs have not come, oldest first. */
  pending(): number[] {
    return this.unreleased().filter((ticket) => this.states[ticket] === PENDING);
  }

  /** The pending packets that cannot be replayed, because a later packet of their flow has been processed. */
  overtaken(): number[] {
    const flowsAhead = new Set<number>();
    const overtaken: number[] = [];
    for (const ticket of this.unreleased().reverse()) {
      if (this.states[ticket] === ARRIVED) flowsAhead.add(this.flows[ticket]);
      else if (flowsAhead.has(this.flows[ticket])) overtaken.push(ticket);
    }
    return overtaken.reverse();
  }

  private unreleased(): number[] {
    const tickets: number[] = [];
    for (let age = 1; tickets.length < this.size; age++) {
      const ticket = (this.next - age + this.capacity) % this.capacity;
      if (this.states[ticket] !== FREE) tickets.push(ticket);
    }
    return tickets.reverse();
  }

  private grow(flow: number): void {
    const larger = new Int32Array(Math.max(flow + 1, this.latest.length * 2));
    larger.set(this.latest);
    this.latest = larger;
  }
}
