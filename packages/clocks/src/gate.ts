import { type ClockRule, counterClock } from './rules.ts';

/** Entry 0 is never used, so that zeroed arrays mean "none". */
const NONE: number = 0;

/**
 * Holds packets until their flow's state is current, without holding up other flows. A packet is a `buffer` and an
 * `offset` in it, so parking one allocates nothing. Park each flow's packets in the order of their clocks.
 */
export class Gate<Buffer> {
  /** How many packets are parked. */
  size: number = 0;
  /** The offset of the packet that `poll` last returned. */
  offset: number = 0;

  private readonly rule: ClockRule;
  private heads: Int32Array = new Int32Array(256);
  private tails: Int32Array = new Int32Array(256);
  private next: Int32Array = new Int32Array(64);
  private offsets: Int32Array = new Int32Array(64);
  private clocks: Float64Array = new Float64Array(64);
  private buffers: (Buffer | undefined)[] = [undefined];
  private free: number = NONE;

  constructor(rule: ClockRule = counterClock()) {
    this.rule = rule;
  }

  /** Whether the packet may go ahead now. If not, park it. */
  admits(stateClock: number, packetClock: number): boolean {
    return this.rule.admits(stateClock, packetClock);
  }

  park(flow: number, clock: number, buffer: Buffer, offset: number = 0): void {
    if (flow >= this.heads.length) {
      this.heads = grown(this.heads, flow);
      this.tails = grown(this.tails, flow);
    }
    const entry = this.takeEntry();
    this.next[entry] = NONE;
    this.clocks[entry] = clock;
    this.offsets[entry] = offset;
    this.buffers[entry] = buffer;
    if (this.heads[flow] === NONE) this.heads[flow] = entry;
    else this.next[this.tails[flow]] = entry;
    this.tails[flow] = entry;
    this.size++;
  }

  /** Takes the flow's first parked packet, if state at `stateClock` will do for it. */
  poll(flow: number, stateClock: number): Buffer | undefined {
    if (this.size === 0 || flow >= this.heads.length) return undefined;
    const entry = this.heads[flow];
    if (entry === NONE || !this.rule.admits(stateClock, this.clocks[entry])) return undefined;
    const buffer = this.buffers[entry];
    this.offset = this.offsets[entry];
    this.heads[flow] = this.next[entry];
    this.buffers[entry] = undefined;
    this.next[entry] = this.free;
    this.free = entry;
    this.size--;
    return buffer;
  }

  /** Discards every parked packet. */
  clear(): void {
    if (this.size > 0) this.heads.fill(NONE);
    this.buffers = [undefined];
    this.free = NONE;
    this.size = 0;
  }

  private takeEntry(): number {
    const reused = this.free;
    if (reused !== NONE) {
      this.free = this.next[reused];
      return reused;
    }
    const entry = this.buffers.push(undefined) - 1;
    if (entry >= this.next.length) {
      this.next = grown(this.next, entry);
      this.offsets = grown(this.offsets, entry);
      this.clocks = grown(this.clocks, entry);
    }
    return entry;
  }
}

/** A copy of `array` that is long enough to hold `index`. */
function grown<Items extends Int32Array | Float64Array>(array: Items, index: number): Items {
  const larger = new (array.constructor as new (length: number) => Items)(Math.max(index + 1, array.length * 2));
  larger.set(array);
  return larger;
}
