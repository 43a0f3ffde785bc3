import { CLOCK_MODES } from '@snf/clocks/internal';
import type { StateBudget, StateStore } from '@snf/ft';
import { EditedWords } from '@snf/ft/internal';
import { PacketView } from '@snf/packet/internal';
import { type Chain, pruneFlow, runEnd, runPacket, runTick } from '@snf/runtime/internal';
import type { WorkerSettings } from '../settings.ts';
import { Fate, Output } from '../wire/output.ts';
import { type Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { NfTimer } from './nf-timer.ts';
import { SegmentRunner } from './segment-runner.ts';
import type { Stopwatch } from './stopwatch.ts';

/**
 * Outputs leave, and heartbeats and news get their turn, after each slice of work. Each costs three processes a turn, so
 * within these bounds a slice goes on until it has done as much as still waits, which lasts until more has come.
 */
const SHORTEST_SLICE_US: number = 4000;
const LONGEST_SLICE_US: number = 20_000;
/** With this many slices waiting, word to give them back is probably behind them in the socket. */
const SWAMPED: number = 20;

/** Runs work records through the chain, for all of a unit's lanes, in slices of time. */
export class Executor {
  readonly chain: Chain;
  /** For the stores of all lanes. */
  readonly budget: StateBudget;
  /** What the last record came to. */
  readonly output: Output = new Output();
  /** What it changed in place. The log empties it, since a segment whose NF hung takes two calls of `execute`. */
  readonly edited: EditedWords;
  /** Whether further work should wait for the next slice. Never, without a stopwatch. */
  isSpent: boolean;
  /** Whether a slice has had any work. */
  hasWorked: boolean = false;
  /** Whose record is running, or -1. */
  lane: number = -1;
  /** The bytes of the records that wait, and of those that this slice has taken. */
  queuedBytes: number = 0;
  private takenBytes: number = 0;
  private readonly packet: PacketView = new PacketView();
  private readonly segments: SegmentRunner;
  private readonly settings: WorkerSettings;
  private readonly stopwatch: Stopwatch | undefined;
  private readonly timer: NfTimer | undefined;
  private sliceStartUs: number = Infinity;

  constructor(chain: Chain, settings: WorkerSettings, stopwatch: Stopwatch | undefined) {
    this.chain = chain;
    // Units in one process can share a chain.
    chain.edited ??= new EditedWords();
    this.edited = chain.edited;
    this.settings = settings;
    this.segments = new SegmentRunner(chain, settings.sendsEvents);
    this.budget = { usedBytes: 0, maxBytes: settings.maxTotalStateBytes ?? Infinity };
    this.stopwatch = stopwatch;
    this.isSpent = stopwatch !== undefined;
    this.timer = stopwatch && new NfTimer(stopwatch, chain.names.length);
  }

  /** Its time runs from its first work. Between slices no NF runs, so none is interrupted in the middle of a read. */
  startSlice(): void {
    this.isSpent = false;
  }

  endSlice(): void {
    if (this.sliceStartUs !== Infinity) this.stopwatch?.pause();
    this.isSpent = this.stopwatch !== undefined;
    this.hasWorked ||= this.takenBytes > 0;
    this.takenBytes = 0;
    this.sliceStartUs = Infinity;
  }

  take(recordBytes: number): void {
    this.queuedBytes -= recordBytes;
    this.takenBytes += recordBytes;
  }

  /** Changes the frame in place. Returns whether the flow's state changed. */
  execute(work: Work, bytes: Uint8Array, store: StateStore): boolean {
    const { output, chain, timer } = this;
    output.ticket = work.ticket;
    output.patchLength = 0;
    output.timedCalls = 0;
    output.effectsLength = 0;
    // A reload moves every flow to a new unit, so this is where a removed NF's state goes.
    const arrives = (work.flags & (WorkFlag.opens | WorkFlag.moved)) !== 0;
    let changed = arrives && store.has(work.flow) && pruneFlow(chain, store, work.flow);
    if ((work.flags & WorkFlag.skipped) !== 0) {
      output.fate = Fate.forward;
      output.ran = 0;
      output.events = '';
      output.error = '';
    } else {
      const isTimed = timer?.isDue();
      if (isTimed) this.startTiming(timer as NfTimer);
      if (work.kind === WorkKind.packet) this.stopwatch?.spend?.(work.wireLength);
      const isSegment = work.kind === WorkKind.packet && work.stepBytes > 0;
      if (isSegment ? this.segments.run(work, bytes, store, output) : this.run(work, bytes, store)) changed = true;
      if (isTimed) this.finishTiming(timer as NfTimer);
    }
    store.setClock(work.flow, work.clock);
    if (!work.endsFlow) return changed;
    if (CLOCK_MODES[this.settings.clock].endsLast) store.delete(work.flow);
    return true;
  }

  private run(work: Work, bytes: Uint8Array, store: StateStore): boolean {
    const { output, packet, chain } = this;
    const { sendsEvents } = this.settings;
    if (work.kind === WorkKind.packet) {
      const { view, frameAt, capturedLength, wireLength, linkType, carriedLength } = work;
      packet.depthLimit = work.tunnelDepth;
      packet.parse(bytes, view, frameAt, capturedLength, wireLength, linkType, carriedLength);
      output.take(runPacket(chain, store, work, packet), chain, sendsEvents);
      output.takePatch(packet, carriedLength);
    } else if (work.kind === WorkKind.tick) output.take(runTick(chain, store, work, work.nfId), chain, sendsEvents);
    else output.take(runEnd(chain, store, work, work.endReason), chain, sendsEvents);
    return chain.hasEditedInPlace || chain.nextStateLength >= 0;
  }

  private startTiming(timer: NfTimer): void {
    const isFirst = this.sliceStartUs === Infinity;
    if (isFirst) this.stopwatch?.resume();
    timer.start(this.chain);
    if (isFirst) this.sliceStartUs = timer.nowUs;
  }

  private finishTiming(timer: NfTimer): void {
    timer.finish(this.chain, this.output);
    const { takenBytes, queuedBytes } = this;
    const sliceUs =
      takenBytes >= queuedBytes || takenBytes * SWAMPED < queuedBytes ? SHORTEST_SLICE_US : LONGEST_SLICE_US;
    this.isSpent = timer.nowUs >= this.sliceStartUs + sliceUs;
  }
}
