import { FlowletTracker } from '@snf/flowlet';
import { GroupSize, PacketFlag } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { PacketView } from '@snf/packet/internal';
import { type Chain, openFlow, runEnd, runPacket, runTick } from '@snf/runtime/internal';
import { FlowColumn, type Upstream } from '../controller/in-flight.ts';
import type { Settings } from '../settings.ts';
import { NfTimer } from '../unit/nf-timer.ts';
import type { Stopwatch } from '../unit/stopwatch.ts';
import type { Recovery } from '../wire/control.ts';
import { Fate, Output } from '../wire/output.ts';
import { Work, WorkKind } from '../wire/work.ts';
import { type Dispatcher, INLINE_UNIT } from './dispatcher.ts';
import type { Group } from './group.ts';
import type { TenantFrames } from './input-queue.ts';
import type { Settler } from './settler.ts';
import { Streak } from './streak.ts';

/** After this much work it has no room until its feeder has had a turn, for progress and signals. */
const TURN_US: number = 20_000;

export type InlineUpstream<Batch extends TenantFrames> = Upstream & {
  readonly results: Settler<Batch>;
  readonly group: Group<Batch>;
};

/** Runs each packet at once and in place: the one process whose output every other engine must match. */
export class Inline<Batch extends TenantFrames> implements Dispatcher {
  readonly runsHere: boolean = true;
  hasRoom: boolean = true;
  readonly isReady: boolean = true;
  readonly isRecovering: boolean = false;
  readonly recoveries: Recovery[] = [];
  readonly flowsReset: number = 0;
  readonly unitCount: number = 1;
  readonly deadlineUs: number = Infinity;
  private readonly upstream: InlineUpstream<Batch>;
  private readonly settler: Settler<Batch>;
  private readonly chain: Chain;
  private readonly tracker: FlowletTracker;
  private readonly store: StateStore;
  private readonly timer: NfTimer | undefined;
  private readonly stopwatch: Stopwatch | undefined;
  private readonly packet: PacketView = new PacketView();
  private readonly work: Work = new Work();
  private readonly output: Output = new Output();
  private readonly streak: Streak = new Streak();
  /** By member: `Note.startedFlowlet`, or 0. */
  private readonly notes: Uint8Array = new Uint8Array(GroupSize.most);
  private turnEndUs: number = Infinity;
  /** What is running, for `giveUpCall`: a member of a group, or else a tick or an end. */
  private group: Group<Batch> | undefined = undefined;
  private member: number = 0;
  private pseudo: Work = this.work;

  constructor(
    upstream: InlineUpstream<Batch>,
    chain: Chain,
    { strategies, flows }: Settings,
    stopwatch: Stopwatch | undefined,
  ) {
    this.timer = stopwatch && new NfTimer(stopwatch, chain.names.length);
    this.stopwatch = stopwatch;
    this.upstream = upstream;
    this.settler = upstream.results;
    this.chain = chain;
    this.tracker = new FlowletTracker(strategies.detector(), undefined, upstream.flows, FlowColumn.flowlets);
    // A flow that never leaves has no use for the columns that say where it is.
    this.store = new StateStore(upstream.flows, FlowColumn.units, {
      usedBytes: 0,
      maxBytes: flows.maxTotalStateBytes ?? Infinity,
    });
  }

  /** A turn can end only between groups. */
  get groupSize(): number {
    return this.timer?.isSampling === false ? 1 : GroupSize.most;
  }

  prefetch(flows: Int32Array, count: number): void {
    this.store.prefetch(flows, count);
  }

  submitGroup(group: Group<Batch>): void {
    if (this.group === undefined) {
      this.tracker.observeAll(group, this.notes);
      this.group = group;
      this.member = 0;
    }
    this.runMembers();
    this.closeStreak();
    this.group = undefined;
  }

  submit(work: Work): void {
    const { chain, store } = this;
    this.pseudo = work;
    const isTimed = this.startTiming();
    const isTick = work.kind === WorkKind.tick;
    const fate = isTick ? runTick(chain, store, work, work.nfId) : runEnd(chain, store, work, work.endReason);
    if (!isTick) store.delete(work.flow);
    this.report(work.ticket, fate, 0, isTimed);
  }

  giveUpCall(cause: string): void {
    const { chain, group } = this;
    chain.giveUpCall(cause);
    if (group === undefined) this.submit(this.pseudo);
    else {
      const isTimed = this.startTiming();
      this.reportMember(group, runPacket(chain, this.store, this.work, this.packet), isTimed);
      this.member++;
    }
  }

  advance(): void {
    this.hasRoom = true;
    this.turnEndUs = (this.stopwatch?.readUs() ?? Infinity) + TURN_US;
  }

  flush(): void {
    this.hasRoom = true;
  }

  // It has no other process to hear from, wait for or kill.
  handle(): void {}
  handleLinkDown(): void {}
  busy(): undefined {}

  private readonly runMembers = (): void => {
    const { group } = this.upstream;
    const { chain, store, packet, work, streak } = this;
    const { batch, count, indexes, flows, flags, depths, numbers, trafficUs } = group;
    const { bytes, view, offsets, capturedLengths, linkTypes } = batch;
    const { takesStreaks } = this.settler;
    for (let { member } = this; member < count; this.member = ++member) {
      if (trafficUs[member] >= streak.endUs) {
        this.closeStreak();
        streak.enterEpoch(trafficUs[member]);
      }
      work.flow = flows[member];
      work.flags = flags[member];
      work.nowUs = group.nowUs(member);
      work.number = numbers[member];
      if (work.flags & PacketFlag.first) openFlow(store, work.flow, this.upstream.bindings);
      packet.depthLimit = depths[member];
      const index = indexes[member];
      packet.parse(bytes, view, offsets[index], capturedLengths[index], group.wireLengths[member], linkTypes[index]);
      const isTimed = this.startTiming();
      const fate = runPacket(chain, store, work, packet);
      if (!takesStreaks || isTimed || fate !== Fate.forward || chain.effects.length > 0 || chain.events !== '') {
        this.reportMember(group, fate, isTimed);
        continue;
      }
      streak.packets++;
      streak.bytes += group.wireLengths[member];
      streak.flowlets += this.notes[member];
      streak.timeUs = trafficUs[member];
    }
  };

  private closeStreak(): void {
    if (this.streak.packets > 0) this.settler.closeStreak(this.streak);
  }

  private startTiming(): boolean {
    const { timer } = this;
    if (timer === undefined || !timer.isDue()) return false;
    timer.start(this.chain);
    return true;
  }

  private reportMember(group: Group<Batch>, fate: number, isTimed: boolean): void {
    const { member } = this;
    // The timeline needs them in order.
    this.closeStreak();
    this.settler.openMembers(group, member, member + 1);
    this.report(group.tickets[member], fate, this.notes[member], isTimed);
  }

  private report(ticket: number, fate: number, notes: number, isTimed: boolean): void {
    const { chain, output, settler } = this;
    const { inFlight } = this.upstream;
    if (isTimed || chain.effects.length > 0 || chain.events !== '' || fate === Fate.error) {
      output.timedCalls = 0;
      if (isTimed) this.finishTiming(this.timer as NfTimer);
      output.setEffects(chain.effects.view, 0, chain.effects.length);
      output.events = chain.events;
      output.error = fate === Fate.error ? chain.error : '';
      settler.apply(ticket, output);
    }
    inFlight.decide(ticket, fate, chain.ran, notes);
    inFlight.finish(ticket, INLINE_UNIT);
    settler.release(ticket);
  }

  /** The timer has just read the clock, so ending a turn here costs the other packets nothing. */
  private finishTiming(timer: NfTimer): void {
    timer.finish(this.chain, this.output);
    if (timer.nowUs >= this.turnEndUs) this.hasRoom = false;
  }
}
