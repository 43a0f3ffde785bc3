import { PacketFlag, type Stage, stageIdsOf, type Ticker } from '@snf/flows';
import type { EditedWords } from '@snf/ft/internal';
import type { PacketView } from '@snf/packet/internal';
import type { EndReason } from './api.ts';
import { enterCall, leaveCall, Mark } from './call-marks.ts';
import { Call, NfContext } from './context.ts';
import type { Effects } from './effects.ts';
import { framesOf, messageOf, promiseProblem } from './failure.ts';
import { hashText } from './hash.ts';
import { untranslateRejected } from './sending.ts';
import { type AnyNf, type ChainLink, checkNames, type Sharer, setUp } from './setup.ts';
import { StateTooLargeError } from './state/writer.ts';
import { describe } from './values.ts';

export enum Outcome {
  forward = 0,
  drop = 1,
  error = 2,
  stateTooLarge = 3,
  reject = 7,
  /** Not the chain's own: the shared keys have no room for another, or for more bytes. */
  sharedFull = 8,
  /** Not the chain's own: the store has no room for the state that it left. */
  stateFull = 15,
}

/** Is told when each NF has finished. */
export interface Laps {
  /** `nf` is its place in the chain. */
  lap(nf: number): void;
}

export interface ChainSettings {
  readonly seed: number;
  readonly maxStateBytes: number;
  /** Default: true. */
  readonly runsPackets?: boolean;
  readonly isMirror?: boolean | undefined;
}

interface Step {
  readonly index: number;
  readonly name: string;
  readonly nf: AnyNf;
  readonly context: NfContext;
  readonly readsPayload: boolean;
}

/**
 * Runs NFs on one packet and one flow's state. A state is only bytes, [u16 LE binding length][binding][values]. A call
 * that changes it leaves the new one in `nextState`, unless it is allowed to edit the old one and nothing has to move.
 */
export class Chain {
  readonly names: readonly string[];
  /** What each NF's state is filed under. */
  readonly nfIds: readonly number[];
  readonly warnings: readonly string[];
  /** One per NF, for admission. */
  readonly stages: readonly (Stage | undefined)[];
  readonly tickers: readonly Ticker[];
  readonly sharers: readonly Sharer[];
  readonly readsPayload: boolean;
  readonly insideTunnels: boolean;
  readonly endsFlows: boolean;

  /** The NFs that saw the last packet, counted in the order taken. */
  ran: number = 0;
  /** For a caller that has no use for a state as it was. */
  editsInPlace: boolean = false;
  /** For a caller that logs them: edits in place are added to it. */
  edited: EditedWords | undefined = undefined;
  /** Set for a call that is timed. */
  laps: Laps | undefined = undefined;
  hasEditedInPlace: boolean = false;
  /** -1 when the last call left no new state. */
  nextStateLength: number = -1;
  /** Valid until the next call. */
  nextState: DataView;
  /** The last call's whole JSON lines. */
  events: string = '';
  /** What it sent and shared, and any frame in place of its packet. Valid until the next call. */
  readonly effects: Effects;
  /** Why the last call failed, if it did. */
  error: string = '';

  private readonly steps: readonly Step[];
  private readonly returningSteps: readonly Step[];
  private readonly call: Call;
  /** Why the call that was under way is to fail when it is made again. */
  private givenUp: string | undefined = undefined;
  /** The events and effects of the NFs whose `endFlow` has returned. */
  private endedEvents: string = '';
  private endedEffects: number = 0;
  private readonly maxStateBytes: number;

  constructor(links: readonly ChainLink[], settings: ChainSettings) {
    checkNames(links);
    const warnings: string[] = [];
    const site = { runsPackets: settings.runsPackets !== false, isMirror: settings.isMirror === true };
    const ready = links.map((link) => setUp(link, warnings, site));
    this.maxStateBytes = settings.maxStateBytes;
    this.stages = ready.map((one) => one.stage);
    this.tickers = ready.flatMap((one) => one.ticker ?? []);
    this.sharers = ready.flatMap((one) => one.sharer ?? []);
    this.nfIds = links.map((link) => hashText(link.name));
    this.call = new Call(settings.maxStateBytes, stageIdsOf(this.stages));
    this.nextState = this.call.store.next.view;
    this.effects = this.call.effects;
    this.steps = links.map(({ name, nf }, index) => ({
      index,
      name,
      nf,
      context: new NfContext(this.call, index, name, ready[index], settings.seed),
      readsPayload: nf.readsPayload !== false,
    }));
    this.returningSteps = this.steps.toReversed();
    this.names = links.map((link) => link.name);
    this.warnings = warnings;
    this.readsPayload = this.steps.some((step) => step.readsPayload);
    this.insideTunnels = links.length > 0 && links.every((link) => link.nf.insideTunnels === true);
    this.endsFlows = links.some((link) => link.nf.endFlow !== undefined);
  }

  /** Returns an `Outcome`, and never throws. A failure undoes the packet's state, events and effects; a drop keeps them. */
  process(
    packet: PacketView,
    flags: number,
    nowUs: number,
    packetNumber: number,
    state: DataView,
    stateAt: number,
    stateLength: number,
  ): number {
    // It is small enough to be inlined, so that no caller has to box a time.
    this.call.begin(flags, nowUs, packetNumber, packet);
    this.call.store.begin(state, stateAt, stateLength);
    return this.runSteps(packet);
  }

  private runSteps(packet: PacketView): number {
    const call = this.call;
    const store = call.store;
    const steps = call.flags & PacketFlag.returning ? this.returningSteps : this.steps;
    this.nextStateLength = -1;
    this.hasEditedInPlace = false;
    let outcome: number = Outcome.forward;
    let ran = 0;
    try {
      if (this.givenUp !== undefined) {
        ran = this.ran;
        throw this.takeGivenUp();
      }
      while (ran < steps.length && outcome === Outcome.forward) {
        const step = steps[ran++];
        this.ran = ran;
        packet.payloadReadable = step.readsPayload;
        call.randomCalls = 0;
        enterCall(Mark.running);
        const verdict: unknown = step.nf.processPacket(packet, step.context);
        leaveCall();
        if (packet.hasLent) packet.keepLent();
        if (verdict !== 'forward' && verdict !== undefined) outcome = this.outcomeOf(verdict, step);
        if (store.used > store.settled) store.settle();
        this.laps?.lap(step.index);
      }
      if (store.used > 0) this.commit();
      this.events = call.log.lines;
      this.error = '';
    } catch (thrown) {
      // Keeping what the NF had changed so far could throw again, and the packet is lost anyway.
      packet.hasLent = false;
      outcome = this.fail(steps[ran - 1], thrown, '');
    }
    this.ran = ran;
    packet.payloadReadable = true;
    packet.finish();
    if (packet.isRebuilt && (outcome === Outcome.forward || outcome === Outcome.reject))
      call.effects.replace(packet.rebuiltFrame());
    if (call.effects.length > 0) call.effects.finish(call.nowUs, call.packetNumber);
    return outcome;
  }

  /** Calls the `tickFlow` of the NF with this id, if the chain has it. Otherwise as `process`. */
  tick(
    nfId: number,
    nowUs: number,
    packetNumber: number,
    state: DataView,
    stateAt: number,
    stateLength: number,
  ): number {
    const { call } = this;
    const step: Step | undefined = this.steps[this.nfIds.indexOf(nfId)];
    call.begin(0, nowUs, packetNumber, undefined);
    call.isTick = true;
    call.randomCalls = 0;
    call.store.begin(state, stateAt, stateLength);
    this.nextStateLength = -1;
    this.hasEditedInPlace = false;
    this.ran = 0;
    this.events = this.error = '';
    if (step === undefined) return Outcome.forward;
    try {
      if (this.givenUp !== undefined) throw this.takeGivenUp();
      enterCall(Mark.running);
      const problem = promiseProblem('tickFlow', step.nf.tickFlow?.(step.context));
      leaveCall();
      if (problem !== undefined) throw problem;
      call.store.settle();
      this.commit();
    } catch (thrown) {
      return this.fail(step, thrown, 'in tickFlow: ');
    }
    this.laps?.lap(step.index);
    this.events = call.log.lines;
    if (call.effects.length > 0) call.effects.finish(nowUs, packetNumber);
    return Outcome.forward;
  }

  /** Calls every `endFlow`. One that fails loses its own events and effects only, and `error` tells of the first. */
  end(
    reason: EndReason,
    nowUs: number,
    packetNumber: number,
    state: DataView,
    stateAt: number,
    stateLength: number,
  ): number {
    const call = this.call;
    const first = this.givenUp === undefined ? 0 : this.ran;
    if (this.givenUp === undefined) {
      call.begin(0, nowUs, packetNumber, undefined);
      call.isTick = false;
      this.error = '';
    } else this.undoEnd();
    for (this.ran = first; this.ran < this.steps.length; this.ran++) {
      const step = this.steps[this.ran];
      this.endedEvents = call.log.lines;
      this.endedEffects = call.effects.length;
      call.store.begin(state, stateAt, stateLength);
      call.randomCalls = 0;
      try {
        if (this.givenUp !== undefined) throw this.takeGivenUp();
        enterCall(Mark.running);
        const problem = promiseProblem('endFlow', step.nf.endFlow?.(step.context, reason));
        leaveCall();
        if (problem !== undefined) throw problem;
      } catch (thrown) {
        leaveCall();
        this.undoEnd();
        this.error ||= this.report(step, thrown, 'in endFlow: ');
      }
      this.laps?.lap(step.index);
    }
    this.nextStateLength = -1;
    this.hasEditedInPlace = false;
    this.events = call.log.lines;
    if (call.effects.length > 0) call.effects.finish(nowUs, packetNumber);
    return this.error === '' ? Outcome.forward : Outcome.error;
  }

  /** For a call that was interrupted: when it is made again, the NF that was running fails as if it had thrown. */
  giveUpCall(cause: string): void {
    this.givenUp = cause;
  }

  private outcomeOf(verdict: unknown, step: Step): Outcome {
    if (verdict === 'drop') return Outcome.drop;
    if (verdict !== 'reject') throw verdictProblem(verdict);
    untranslateRejected(this.call, step.index);
    return Outcome.reject;
  }

  private fail(step: Step, thrown: unknown, prefix: string): Outcome {
    leaveCall();
    this.events = '';
    this.effects.clear();
    this.error = this.report(step, thrown, prefix);
    this.laps?.lap(step.index);
    return thrown instanceof StateTooLargeError ? Outcome.stateTooLarge : Outcome.error;
  }

  private undoEnd(): void {
    this.call.log.lines = this.endedEvents;
    if (this.endedEffects === 0) this.effects.clear();
    else this.effects.length = this.endedEffects;
  }

  private takeGivenUp(): string | undefined {
    const { givenUp } = this;
    this.givenUp = undefined;
    return givenUp;
  }

  private commit(): void {
    const { store } = this.call;
    this.hasEditedInPlace = this.editsInPlace && store.commitInPlace(this.edited);
    if (this.hasEditedInPlace) return;
    this.nextStateLength = store.commit();
    this.nextState = store.next.view;
  }

  private report(step: Step, thrown: unknown, prefix: string): string {
    const cause =
      thrown instanceof StateTooLargeError
        ? `the flow's state would pass flows.maxStateBytes (${this.maxStateBytes} bytes)`
        : messageOf(thrown) + framesOf(thrown);
    return `${step.name} failed on packet ${this.call.packetNumber}: ${prefix}${cause}`;
  }
}

function verdictProblem(verdict: unknown): string {
  return (
    promiseProblem('processPacket', verdict) ??
    `processPacket must return 'forward', 'drop' or 'reject', not ${describe(verdict)}`
  );
}
