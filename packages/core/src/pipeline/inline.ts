import { FlowletTracker } from '@snf/flowlet';
import { PacketFlag } from '@snf/flows';
import { StateStore } from '@snf/ft';
import type { PacketView } from '@snf/packet/internal';
import { type Chain, openFlow, runEnd, runPacket, runTick } from '@snf/runtime/internal';
import { FlowColumn, type Upstream } from '../controller/in-flight.ts';
import type { Settings } from '../settings.ts';
import { NfTimer } from '../unit/nf-timer.ts';
import type { Stopwatch } from '../unit/stopwatch.ts';
import type { Recovery } from '../wire/control.ts';
import { Fate, Note, Output } from '../wire/output.ts';
import { Prefetch, type Work, WorkKind } from '../wire/work.ts';
import { type DirectRunner, type Dispatcher, INLINE_UNIT } from './dispatcher.ts';
import type { Streak } from './streak.ts';

const STRIDE: number = 61;
/** After this much work it has no room until its feeder has had a turn, for progress and signals. */
const TURN_US: number = 20_000;

/** Runs each packet at once and in place: the one process whose output every other engine must match. */
export class Inline implements Dispatcher, DirectRunner {
  readonly direct: DirectRunner = this;
  hasRoom: boolean = true;
  readonly isReady: boolean = true;
  readonly isRecovering: boolean = false;
  readonly recoveries: Recovery[] = [];
  readonly flowsReset: number = 0;
  readonly unitCount: number = 1;
  readonly deadlineUs: number = Infinity;
  private readonly upstream: Upstream;
  private readonly chain: Chain;
  private readonly tracker: FlowletTracker;
  private readonly store: StateStore;
  private readonly timer: NfTimer | undefined;
  private readonly output: Output = new Output();
  private readonly stopwatch: Stopwatch | undefined;
  private turnEndUs: number = Infinity;
  /** Of the work that ran last. */
  private fate: number = Fate.forward;
  private notes: number = 0;

  constructor(upstream: Upstream, chain: Chain, { strategies, flows }: Settings, stopwatch: Stopwatch | undefined) {
    this.timer = stopwatch && new NfTimer(stopwatch, chain.names.length, STRIDE);
    this.stopwatch = stopwatch;
    this.upstream = upstream;
    this.chain = chain;
    this.tracker = new FlowletTracker(strategies.detector(), undefined, upstream.flows, FlowColumn.flowlets);
    // A flow that never leaves has no use for the columns that say where it is.
    this.store = new StateStore(upstream.flows, FlowColumn.units, {
      usedBytes: 0,
      maxBytes: flows.maxTotalStateBytes ?? Infinity,
    });
  }

  prefetch(flows: Int32Array, count: number): void {
    this.store.prefetch(flows, count);
  }

  /** A call that is timed has costs to report, so it needs a ticket. */
  get directRoom(): number {
    return this.timer === undefined ? Prefetch.group : this.timer.untimedCalls;
  }

  submit(work: Work, timeUs: number, packet: PacketView): void {
    const { chain, store, timer } = this;
    const { flow } = work;
    this.notes = 0;
    const isTimed = timer?.isDue() === true;
    if (isTimed) timer?.start(chain);
    if (work.kind === WorkKind.packet) {
      const isFirst = (work.flags & PacketFlag.first) !== 0;
      if (isFirst) openFlow(store, flow, this.upstream.bindings);
      this.fate = runPacket(chain, store, work, packet);
      if (this.tracker.observe(flow, isFirst, timeUs, work.wireLength)) this.notes = Note.startedFlowlet;
    } else if (work.kind === WorkKind.tick) this.fate = runTick(chain, store, work, work.nfId);
    else {
      this.fate = runEnd(chain, store, work, work.endReason);
      store.delete(flow);
    }
    this.report(work, isTimed);
  }

  runDirect(work: Work, timeUs: number, packet: PacketView, streak: Streak): boolean {
    const { chain } = this;
    const { wireLength } = work;
    this.timer?.isDue();
    const fate = runPacket(chain, this.store, work, packet);
    const startsFlowlet = this.tracker.observe(work.flow, false, timeUs, wireLength);
    if (fate !== Fate.forward || chain.effects.length > 0 || chain.events !== '') {
      this.fate = fate;
      this.notes = startsFlowlet ? Note.startedFlowlet : 0;
      return false;
    }
    streak.packets++;
    streak.bytes += wireLength;
    streak.flowlets += startsFlowlet ? 1 : 0;
    return true;
  }

  report({ ticket }: Work, isTimed: boolean = false): void {
    const { chain, output, fate } = this;
    const { inFlight, results } = this.upstream;
    if (isTimed || chain.effects.length > 0 || chain.events !== '' || fate === Fate.error) {
      output.timedCalls = 0;
      if (isTimed) this.finishTiming(this.timer as NfTimer);
      output.setEffects(chain.effects.view, 0, chain.effects.length);
      output.events = chain.events;
      output.error = fate === Fate.error ? chain.error : '';
      results.apply(ticket, output);
    }
    inFlight.decide(ticket, fate, chain.ran, this.notes);
    inFlight.finish(ticket, INLINE_UNIT);
    results.release(ticket);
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

  /** The timer has just read the clock, so ending a turn here costs the other packets nothing. */
  private finishTiming(timer: NfTimer): void {
    timer.finish(this.chain, this.output);
    if (timer.nowUs >= this.turnEndUs) this.hasRoom = false;
  }
}
