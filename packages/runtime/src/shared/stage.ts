import type { SharedContext } from '../api.ts';
import { enterCall, leaveCall, Mark } from '../call-marks.ts';
import { Outcome } from '../chain.ts';
import { type Count, checkCount } from '../counters.ts';
import { EffectKind, type EffectReader, KeyAt } from '../effects.ts';
import { EventLog } from '../events.ts';
import { framesOf, messageOf, promiseProblem } from '../failure.ts';
import type { Sharer } from '../setup.ts';
import { decode } from '../state/codec.ts';
import { StateReader } from '../state/reader.ts';
import { Store } from '../state/store.ts';
import { StateTooLargeError } from '../state/writer.ts';
import { StateAccess } from '../state-access.ts';
import { describe } from '../values.ts';
import { keyLength, type SharedLimits, SharedTable } from './table.ts';

/** What the sharers' contexts have in common during one share. */
class SharedCall {
  nowUs: number = 0;
  packetNumber: number = 0;
  readonly store: Store;
  readonly log: EventLog = new EventLog();
  readonly reader: StateReader = new StateReader();
  readonly counts: Count[] = [];

  constructor(maxStateBytes: number) {
    this.store = new Store(maxStateBytes);
  }
}

/** One NF's `ctx` in `processShared`, made once. */
class KeyContext extends StateAccess implements SharedContext {
  readonly count: SharedContext['count'];
  private readonly call: SharedCall;

  constructor(call: SharedCall, { id, name, config }: Sharer) {
    super(call, id, name, config);
    this.call = call;
    this.count = (counter: string, amount: number = 1): void => {
      checkCount(counter, amount);
      call.counts.push({ nf: name, name: counter, amount });
    };
  }

  get key(): string {
    const { reader, store } = this.call;
    reader.view = store.state;
    reader.at = store.stateAt + KeyAt.text;
    return reader.text();
  }

  get nowUs(): number {
    return this.call.nowUs;
  }
}

// Plug-ins run without a type check, so what only a flow's `ctx` has must not read as undefined here.
for (const member of ['reply', 'send', 'share', 'random', 'flow', 'translated', 'direction', 'returning', 'tenant']) {
  Object.defineProperty(KeyContext.prototype, member, {
    get(): never {
      throw new TypeError(`a shared key has no ctx.${member}; use it in processPacket, and share what is needed here`);
    },
  });
}

interface Step {
  readonly sharer: Sharer;
  readonly context: KeyContext;
}

/** Runs `processShared` on what each call of the chain has shared, one call after the other. */
export class SharedStage {
  readonly table: SharedTable;
  /** Of the last `run`: its whole JSON lines, why it failed if it did, and the NF that its outcome is due to. */
  events: string = '';
  error: string = '';
  nf: string = '';
  /** Stays set after a call that was interrupted. */
  isInCall: boolean = false;
  private readonly call: SharedCall;
  private steps: readonly Step[] = [];
  /** The keys as they were before this run's earlier shares. */
  private readonly undoLog: { readonly state: DataView; readonly usedUs: number }[] = [];
  private givenUp: string | undefined = undefined;

  /** `maxStateBytes` bounds each key. */
  constructor(sharers: readonly Sharer[], limits: SharedLimits, maxStateBytes: number) {
    this.table = new SharedTable(limits);
    this.call = new SharedCall(maxStateBytes);
    this.setSharers(sharers);
  }

  get isUsed(): boolean {
    return this.steps.length > 0;
  }

  /** What the last `run` counted. */
  get counts(): readonly Count[] {
    return this.call.counts;
  }

  /** Of two with one id, the first counts. The keys of any other NF go. */
  setSharers(sharers: readonly Sharer[]): void {
    this.steps = sharers.map((sharer) => ({ sharer, context: new KeyContext(this.call, sharer) }));
    this.table.setTimeouts(new Map(sharers.toReversed().map(({ id, timeoutUs }) => [id, timeoutUs])));
    this.table.setEvicting(new Set(sharers.flatMap(({ id }) => (this.stepOf(id)?.sharer.evicts ? [id] : []))));
  }

  /** Returns an `Outcome`, and never throws. A failure undoes all that these shares did; a drop keeps it. */
  run(effects: EffectReader): Outcome {
    const { call } = this;
    if (this.givenUp !== undefined) return this.fail(this.givenUp);
    call.nowUs = Math.max(call.nowUs, Math.floor(effects.nowUs));
    call.packetNumber = effects.number;
    call.log.lines = '';
    if (call.counts.length > 0) call.counts.length = 0;
    this.table.expire(call.nowUs);
    let dropper: string | undefined;
    while (effects.next()) {
      if (effects.kind !== EffectKind.share) continue;
      try {
        const outcome = this.runShare(effects);
        if (outcome === Outcome.sharedFull) return this.undo(outcome);
        if (outcome === Outcome.drop) dropper ??= this.nf;
      } catch (thrown) {
        if (!this.evictOutgrown(effects, thrown)) return this.fail(thrown);
      }
    }
    if (this.undoLog.length > 0) this.undoLog.length = 0;
    this.events = call.log.lines;
    this.error = '';
    if (dropper === undefined) return Outcome.forward;
    this.nf = dropper;
    return Outcome.drop;
  }

  /** For a call that was interrupted: the next `run` fails as if it had thrown. */
  giveUpCall(cause: string): void {
    this.givenUp = cause;
  }

  private runShare(effects: EffectReader): Outcome {
    const { table, call } = this;
    const { store, reader } = call;
    const { view, at } = effects;
    const step = this.stepOf(view.getInt32(at + KeyAt.nfId, true));
    if (step === undefined) return Outcome.forward;
    if (this.nf !== step.sharer.name) this.nf = step.sharer.name;
    const slot = table.find(view, at);
    const emptyLength = keyLength(view, at);
    if (reader.view !== view) reader.view = view;
    reader.at = at + emptyLength;
    const value = decode(reader);
    if (slot < 0) store.begin(view, at, emptyLength);
    else store.begin(table.store.view, table.store.offset(slot), table.store.length(slot));
    this.isInCall = true;
    enterCall(Mark.running);
    const verdict = step.sharer.process(value, step.context);
    leaveCall();
    this.isInCall = false;
    if (verdict !== 'forward' && verdict !== undefined && verdict !== 'drop') throw verdictProblem(verdict);
    store.settle();
    if (!effects.isLast) this.remember(slot, emptyLength);
    const length = slot >= 0 && store.commitInPlace() ? -1 : store.commit();
    if (length > emptyLength && !table.makeRoomFor(slot, length, call.nowUs, this.countEvicted)) {
      if (!step.sharer.evicts) return Outcome.sharedFull;
      this.countEvicted(step.sharer.id);
    } else if (length >= 0) table.set(slot, store.next.view, 0, length, call.nowUs);
    else if (slot >= 0) table.touch(slot, call.nowUs);
    return verdict === 'drop' ? Outcome.drop : Outcome.forward;
  }

  private readonly countEvicted = (nfId: number): void => {
    this.call.counts.push({ nf: (this.stepOf(nfId) as Step).sharer.name, name: 'sharedEvicted', amount: 1 });
  };

  /** A key of an NF that evicts has outgrown its bound in this share, which is then lost with it. */
  private evictOutgrown({ view, at }: EffectReader, thrown: unknown): boolean {
    const nfId = view.getInt32(at + KeyAt.nfId, true);
    if (!(thrown instanceof StateTooLargeError) || !this.stepOf(nfId)?.sharer.evicts) return false;
    leaveCall();
    this.isInCall = false;
    this.table.set(this.table.find(view, at), view, at, keyLength(view, at), 0);
    this.countEvicted(nfId);
    return true;
  }

  private stepOf(nfId: number): Step | undefined {
    const { steps } = this;
    for (let index = 0; index < steps.length; index++) if (steps[index].sharer.id === nfId) return steps[index];
    return undefined;
  }

  private remember(slot: number, emptyLength: number): void {
    const { state, stateAt } = this.call.store;
    const { store } = this.table;
    const copy = new Uint8Array(
      state.buffer,
      state.byteOffset + stateAt,
      slot < 0 ? emptyLength : store.length(slot),
    ).slice();
    this.undoLog.push({ state: new DataView(copy.buffer), usedUs: slot < 0 ? 0 : store.clock(slot) });
  }

  private fail(thrown: unknown): Outcome {
    leaveCall();
    this.isInCall = false;
    this.givenUp = undefined;
    const isTooLarge = thrown instanceof StateTooLargeError;
    const cause = messageOf(thrown) + framesOf(thrown);
    const outcome = this.undo(isTooLarge ? Outcome.stateTooLarge : Outcome.error);
    if (!isTooLarge) this.error = `${this.nf} failed on packet ${this.call.packetNumber}: in processShared: ${cause}`;
    return outcome;
  }

  private undo(outcome: Outcome): Outcome {
    const { table } = this;
    for (const { state, usedUs } of this.undoLog.splice(0).reverse()) {
      table.set(table.find(state, 0), state, 0, state.byteLength, usedUs);
    }
    this.events = this.error = '';
    this.call.counts.length = 0;
    return outcome;
  }
}

function verdictProblem(verdict: unknown): string {
  return promiseProblem('processShared', verdict) ?? `it must return 'forward' or 'drop', not ${describe(verdict)}`;
}
