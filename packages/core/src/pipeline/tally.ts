import { CounterTotals } from '@snf/runtime/internal';
import { Fate, Note } from '../wire/output.ts';
import type { Streak } from './streak.ts';
import type { NfCost, NfUsage, PacketCounts, Summary } from './summary.ts';

/** Counts the packets and bytes that each NF of a chain saw. */
export class UsageCounter {
  private readonly names: readonly string[];
  /** Packets and bytes, by how many NFs ran and from which end of the chain. */
  private readonly runs: Float64Array;

  constructor(names: readonly string[]) {
    this.names = names;
    this.runs = new Float64Array((names.length + 1) * 4);
  }

  count(ran: number, returning: boolean, wireLength: number, packets: number): void {
    const run = ran * 4 + (returning ? 2 : 0);
    this.runs[run] += packets;
    this.runs[run + 1] += wireLength;
  }

  /** For packets that every NF saw. */
  countWhole(packets: number, bytes: number): void {
    const run = this.names.length * 4;
    this.runs[run] += packets;
    this.runs[run + 1] += bytes;
  }

  totals(): NfUsage[] {
    const count = this.names.length;
    const sum = (fromRan: number, column: number): number => {
      let total = 0;
      for (let ran = fromRan; ran <= count; ran++) total += this.runs[ran * 4 + column];
      return total;
    };
    return this.names.map((nf, index) => ({
      nf,
      packets: sum(index + 1, 0) + sum(count - index, 2),
      bytes: sum(index + 1, 1) + sum(count - index, 3),
    }));
  }
}

/** What was counted under one order of NFs. */
interface Book {
  readonly names: readonly string[];
  readonly counter: UsageCounter;
  /** By place in the chain. */
  readonly busyUs: Float64Array;
}

export type NfTotal = NfUsage & { busyUs: number };

export type Loss = 'dropped' | 'refused' | 'nfErrors' | 'lost';

/** Counts how each packet ended, and what each NF saw. */
export class Tally {
  readonly packets: PacketCounts = { in: 0, out: 0, sent: 0, dropped: 0, refused: 0, nfErrors: 0, lost: 0, causes: {} };
  readonly unsent: Summary['unsent'] = {};
  readonly counters: CounterTotals = new CounterTotals();
  readonly ticks: Summary['ticks'] = { fired: 0, failed: 0, skipped: 0 };
  readonly bytes: Summary['bytes'] = { in: 0, out: 0 };
  readonly bypassed: Summary['bypassed'] = { nonIp: 0, malformed: 0 };
  readonly state: Summary['state'] = { moves: 0, ready: 0, pulled: 0 };
  flowlets: number = 0;
  firstNfError: string | undefined = undefined;

  private readonly books: Map<string, Book> = new Map();
  /** By NF. A cause that is put together for each packet would be hashed for each. */
  private readonly dropCauses: Map<string, string> = new Map();
  private book: Book;

  constructor(names: readonly string[]) {
    this.book = this.bookOf(names);
  }

  /** By place in the chain that it follows. */
  get busyUs(): Float64Array {
    return this.book.busyUs;
  }

  /** The packets that are counted from now on went through these NFs. */
  follow(names: readonly string[]): void {
    this.book = this.bookOf(names);
  }

  /** Returns the packet's number, from 1. */
  countIn(wireLength: number, packets: number): number {
    this.bytes.in += wireLength;
    this.packets.in += packets;
    return this.packets.in;
  }

  countLoss(loss: Loss, cause: string, packets: number): void {
    this.packets[loss] += packets;
    this.packets.causes[cause] = (this.packets.causes[cause] ?? 0) + packets;
  }

  countOut(wireLength: number, packets: number): void {
    this.packets.out += packets;
    this.bytes.out += wireLength;
  }

  countUnsent(cause: string, packets: number = 1): void {
    this.unsent[cause] = (this.unsent[cause] ?? 0) + packets;
  }

  countTick(fate: number): void {
    if (fate === Fate.forward || fate === Fate.drop) this.ticks.fired++;
    else if (fate === Fate.overload || fate === Fate.lost || fate === Fate.givenUp) this.ticks.skipped++;
    else this.ticks.failed++;
  }

  /** For a packet that went to the chain. Its fate is due to `nf`, if not to the last NF that ran. */
  countFate(
    fate: number,
    ran: number,
    returning: boolean,
    notes: number,
    wireLength: number,
    packets: number,
    nf?: string,
  ): void {
    this.book.counter.count(ran, returning, wireLength, packets);
    this.flowlets += notes & Note.startedFlowlet;
    if ((notes & Note.moved) !== 0) {
      this.state.moves++;
      if ((notes & Note.waited) === 0) this.state.ready++;
      else this.state.pulled++;
    }
    if (fate === Fate.forward) this.countOut(wireLength, packets);
    else this.countEnding(fate, nf ?? this.book.names[returning ? this.book.names.length - ran : ran - 1], packets);
  }

  /** Counts and clears it. */
  countStreak(streak: Streak): void {
    const { packets, bytes, flowlets } = streak;
    streak.clear();
    this.book.counter.countWhole(packets, bytes);
    this.flowlets += flowlets;
    this.packets.out += packets;
    this.bytes.out += bytes;
  }

  /** By name: the chain's NFs in their order, and then those that have left it. */
  totals(): NfTotal[] {
    const totals = new Map<string, NfTotal>();
    for (const { counter, busyUs } of new Set([this.book, ...this.books.values()])) {
      for (const [place, { nf, packets, bytes }] of counter.totals().entries()) {
        const sum = totals.get(nf) ?? { packets: 0, bytes: 0, busyUs: 0 };
        totals.set(nf, {
          nf,
          packets: sum.packets + packets,
          bytes: sum.bytes + bytes,
          busyUs: sum.busyUs + busyUs[place],
        });
      }
    }
    return [...totals.values()];
  }

  usage(): NfUsage[] {
    return this.totals().map(({ nf, packets, bytes }) => ({ nf, packets, bytes }));
  }

  costs(): NfCost[] {
    return this.totals().map(({ nf, packets, busyUs }) => ({
      nf,
      busyUs: Math.round(busyUs),
      packetUs: packets === 0 ? 0 : Number((busyUs / packets).toPrecision(3)),
    }));
  }

  private bookOf(names: readonly string[]): Book {
    const key = JSON.stringify(names);
    const book = this.books.get(key) ?? {
      names,
      counter: new UsageCounter(names),
      busyUs: new Float64Array(names.length),
    };
    this.books.set(key, book);
    return book;
  }

  private countEnding(fate: number, nf: string, packets: number): void {
    if (fate === Fate.drop) {
      if (!this.dropCauses.has(nf)) this.dropCauses.set(nf, `${nf}.drop`);
      this.countLoss('dropped', this.dropCauses.get(nf) as string, packets);
    } else if (fate === Fate.reject) this.countLoss('dropped', `${nf}.reject`, packets);
    else if (fate === Fate.error) this.countLoss('nfErrors', `${nf}.error`, packets);
    else if (fate === Fate.stateTooLarge) this.countLoss('refused', `${nf}.stateTooLarge`, packets);
    else if (fate === Fate.sharedFull) this.countLoss('refused', `${nf}.sharedFull`, packets);
    else if (fate === Fate.overMtu) this.countLoss('refused', 'overMtu', packets);
    else if (fate === Fate.stateFull) this.countLoss('refused', 'stateFull', packets);
    else if (fate === Fate.overload) this.countLoss('refused', 'overload', packets);
    else if (fate === Fate.killedUnit) this.countLoss('nfErrors', 'killedUnit', packets);
    else this.countLoss('lost', fate === Fate.givenUp ? 'drainTimeout' : 'inFlightAtCrash', packets);
  }
}
