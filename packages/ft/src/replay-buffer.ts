import { OwnRows, type Rows } from './rows.ts';

/** A ticket's words. */
enum Field {
  flow = 0,
  /** The flow's next ticket, or -1. */
  successor = 1,
  state = 2,
  words = 4,
}

enum State {
  free = 0,
  pending = 1,
  /** Its output is here, but an earlier packet of its flow is still pending. */
  arrived = 2,
  /** With either of those: an earlier packet of its flow is unreleased. */
  blocked = 4,
}

export interface ReplayStorage {
  /** A row for each ticket, of which it uses the first 3 words. The first is the ticket's flow. */
  readonly tickets: Rows;
  /** A row for each flow, of which it uses the word at `column`. */
  readonly flows: Rows;
  readonly column: number;
}

/**
 * The packets in flight, in a ring. It releases each flow's packets in order and once, and knows which to replay.
 * A packet is a ticket below `capacity`. Tickets are given in turn, from 0.
 */
export class ReplayBuffer {
  readonly capacity: number;
  /** How many packets have not been released. */
  size: number = 0;

  private readonly words: Int32Array;
  private readonly width: number;
  private readonly flows: Rows;
  private readonly column: number;
  /** Counts packets, and wraps; a flow's row holds the count at its last packet. */
  private added: number = 0;
  private next: number = 0;
  /** @internal Keeps the compiler from dropping the first reads of `addAll`. */
  protected prefetched: number = 0;

  constructor(
    capacity: number,
    { tickets, flows, column }: ReplayStorage = { tickets: new OwnRows(Field.words), flows: new OwnRows(1), column: 0 },
  ) {
    if (!Number.isInteger(capacity) || capacity < 1) throw new RangeError('capacity must be a whole number above 0');
    tickets.reach(capacity - 1);
    this.capacity = capacity;
    this.words = tickets.words;
    this.width = tickets.width;
    this.flows = flows;
    this.column = column;
  }

  /** False while the packet that came `capacity` packets ago is unreleased. */
  get hasRoom(): boolean {
    return this.stateOf(this.next) === State.free;
  }

  add(flow: number): number {
    if (!this.hasRoom) throw new RangeError('the replay buffer is full');
    const { words, width, flows, capacity } = this;
    const latestAt = flow * flows.width + this.column;
    if (latestAt >= flows.words.length) flows.reach(flow);
    const ticket = this.next;
    this.next = ticket + 1 === capacity ? 0 : ticket + 1;
    // A flow's count is never cleared, which would cost a cache miss at each release, so check what it points to.
    const age = (this.added - flows.words[latestAt]) | 0;
    const previous = age <= ticket ? ticket - age : ticket - age + capacity;
    const follows =
      age > 0 && age < capacity && this.stateOf(previous) !== State.free && this.flowOf(previous) === flow;
    if (follows) words[previous * width + Field.successor] = ticket;
    flows.words[latestAt] = this.added;
    this.added = (this.added + 1) | 0;
    words[ticket * width + Field.flow] = flow;
    words[ticket * width + Field.successor] = -1;
    words[ticket * width + Field.state] = follows ? State.pending | State.blocked : State.pending;
    this.size++;
    return ticket;
  }

  /** @internal `add` for each of these flows, which have their rows. `capacity` is a power of two, and there is room. */
  addAll(flows: Int32Array, count: number): void {
    const { words, width, column, capacity, added, next } = this;
    const { words: flowWords, width: flowWidth } = this.flows;
    const last = capacity - 1;
    // The earlier tickets lie anywhere in the ring. Read side by side, their cache misses overlap.
    for (let index = 0; index < count; index++) {
      const age = (added + index - flowWords[Math.imul(flows[index], flowWidth) + column]) | 0;
      this.prefetched ^= words[Math.imul((next + index - (age & ((age - capacity) >> 31))) & last, width)];
    }
    for (let index = 0; index < count; index++) {
      const flow = flows[index];
      const latestAt = Math.imul(flow, flowWidth) + column;
      const ticket = (next + index) & last;
      const age = (added + index - flowWords[latestAt]) | 0;
      let state = State.pending;
      if (age > 0 && age < capacity) {
        const previousAt = Math.imul((ticket - age) & last, width);
        if (words[previousAt + Field.state] !== State.free && words[previousAt + Field.flow] === flow) {
          words[previousAt + Field.successor] = ticket;
          state |= State.blocked;
        }
      }
      flowWords[latestAt] = added + index;
      const at = Math.imul(ticket, width);
      words[at + Field.flow] = flow;
      words[at + Field.successor] = -1;
      words[at + Field.state] = state;
    }
    this.added = (added + count) | 0;
    this.next = (next + count) & last;
    this.size += count;
  }

  /** @internal `arrive` and `release` for the first tickets that are due, and that free no other. Returns how many. */
  releaseAll(tickets: Int32Array, count: number): number {
    const { words, width } = this;
    let index = 0;
    for (; index < count; index++) {
      const at = Math.imul(tickets[index], width);
      if (words[at + Field.state] !== State.pending) break;
      const successor = words[at + Field.successor];
      if (successor !== -1) {
        const stateAt = Math.imul(successor, width) + Field.state;
        if (words[stateAt] & State.arrived) break;
        words[stateAt] &= ~State.blocked;
      }
      words[at + Field.state] = State.free;
    }
    this.size -= index;
    return index;
  }

  flowOf(ticket: number): number {
    return this.words[ticket * this.width + Field.flow];
  }

  isPending(ticket: number): boolean {
    return (this.stateOf(ticket) & State.pending) !== 0;
  }

  /** Whether an earlier packet of its flow is unreleased. */
  isBlocked(ticket: number): boolean {
    return (this.stateOf(ticket) & State.blocked) !== 0;
  }

  /** Notes that a packet's output has come. Returns the ticket to `release` now, or -1. A duplicate gives -1. */
  arrive(ticket: number): number {
    const state = this.stateOf(ticket);
    if ((state & State.pending) === 0) return -1;
    this.words[ticket * this.width + Field.state] = State.arrived | (state & State.blocked);
    return state & State.blocked ? -1 : ticket;
  }

  /** Frees a ticket. Returns the next one of its flow to `release`, or -1. */
  release(ticket: number): number {
    const { words, width } = this;
    words[ticket * width + Field.state] = State.free;
    this.size--;
    const successor = words[ticket * width + Field.successor];
    if (successor === -1) return -1;
    words[successor * width + Field.state] &= ~State.blocked;
    return this.stateOf(successor) === State.arrived ? successor : -1;
  }

  /** The packets whose outputs have not come, oldest first. */
  pending(): number[] {
    return this.unreleased().filter((ticket) => this.isPending(ticket));
  }

  /** The pending packets that cannot be replayed, because a later packet of their flow has been processed. */
  overtaken(): number[] {
    const flowsAhead = new Set<number>();
    const overtaken: number[] = [];
    for (const ticket of this.unreleased().reverse()) {
      if (!this.isPending(ticket)) flowsAhead.add(this.flowOf(ticket));
      else if (flowsAhead.has(this.flowOf(ticket))) overtaken.push(ticket);
    }
    return overtaken.reverse();
  }

  private unreleased(): number[] {
    const tickets: number[] = [];
    for (let age = 1; tickets.length < this.size; age++) {
      const ticket = (this.next - age + this.capacity) % this.capacity;
      if (this.stateOf(ticket) !== State.free) tickets.push(ticket);
    }
    return tickets.reverse();
  }

  private stateOf(ticket: number): number {
    return this.words[ticket * this.width + Field.state];
  }
}
