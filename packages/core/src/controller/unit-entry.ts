import type { Egress } from '@snf/ft/internal';
import { MeteredUnit, type Unit } from '@snf/packing';
import type { Member } from '../wire/control.ts';
import type { Message } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';
import type { SlabCycle } from './slab-cycle.ts';
import type { TicketSet } from './ticket-set.ts';

/** A unit as the strategies see it. */
export interface Gauge extends Unit {
  readonly entry: UnitEntry;
  /** The utilization without the backlog. */
  readonly sustainedUtilization: number;
}

/** All that one controller knows of one unit. */
export class UnitEntry extends MeteredUnit implements Gauge {
  readonly entry: UnitEntry = this;
  gauge: Gauge = this;
  index: number = 0;
  address: string = '';
  /** `draining`: it gets no packets, and its flows are being moved off. `idle`: it holds nothing. */
  state: 'active' | 'draining' | 'idle' | 'dead' = 'idle';
  /** Its place among the active units, or -1. */
  rank: number = -1;
  /** How much of it is leased to this controller. */
  share: number = 1;
  unitsThatFit: number = Infinity;
  /** Whether it has work and does not answer, and whether that is so or was a moment ago. */
  isStalled: boolean = false;
  wasStalled: boolean = false;
  heardUs: number = 0;
  pingedUs: number = Infinity;
  stalledUs: number = -Infinity;
  /** Since when its next outputs are awaited, how long that usually lasts, and when to ask after it. */
  awaitedUs: number = Infinity;
  usualWaitUs: number = 0;
  overdueUs: number = Infinity;
  loggers: readonly Member[] = [];
  readonly egress: Egress<Message>;

  /** Work that has not been sent yet. */
  readonly writer: Writer;
  readonly slabs: SlabCycle;
  hasUnsentPackets: boolean = false;
  /** Unreleased work that was sent here, and what it was expected to cost. */
  inFlight: number = 0;
  chargedUs: number = 0;
  /** The work that was released lately: how much, and its expected and its real cost. */
  readonly stretch: { count: number; chargedUs: number; actualUs: number } = { count: 0, chargedUs: 0, actualUs: 0 };
  /** The flows that wait for it, each by its first held ticket. */
  waiting: TicketSet | undefined = undefined;
  /** The expected cost of the held work that an assigner gave it. */
  promisedUs: number = 0;
  /** The flows whose last released packet was processed here. */
  homed: number = 0;
  /** The next flow to look at while it is emptied. */
  evacuatedUpTo: number = 0;

  /** The flow that was sent here last, and how many of its bytes came in a row. */
  runFlow: number = -1;
  runBytes: number = 0;

  constructor(egress: Egress<Message>, slabs: SlabCycle, ...metering: ConstructorParameters<typeof MeteredUnit>) {
    super(...metering);
    this.egress = egress;
    this.slabs = slabs;
    this.writer = new Writer(slabs.next);
  }

  get isDead(): boolean {
    return this.state === 'dead';
  }

  get isEmpty(): boolean {
    return this.inFlight === 0 && this.homed === 0;
  }
}
