import { Gate, NO_STATE } from '@snf/clocks';
import { CLOCK_MODES, isOlder, previousClock, renewedClock } from '@snf/clocks/internal';
import { GroupSize, Rows } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { Delta, LogType, peekDeltaFlows, termOf, UnitLog } from '@snf/ft/internal';
import type { WorkerSettings } from '../settings.ts';
import type { Control, NodeId, View } from '../wire/control.ts';
import { AT_ONCE, controlMessage, FLEET, type Message, MessageType, type Send } from '../wire/message.ts';
import { Note } from '../wire/output.ts';
import { peekWorkFlows, Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { Writer } from '../wire/writer.ts';
import type { Executor } from './executor.ts';
import { StateExchange, UnitColumn } from './state-exchange.ts';

/** A message this short has too few records for their cache misses to overlap. */
function skippedPrefetch({ start, end }: Message): number {
  return end - start < 512 ? GroupSize.most : 0;
}

/** A controller's message that waits for a later slice. */
interface Letter {
  readonly from: NodeId;
  readonly message: Message;
  /** Its first record that has not been run. */
  at: number;
}

/** One controller's flows at one unit. */
export class UnitLane {
  private readonly self: NodeId;
  private readonly lane: number;
  private readonly settings: WorkerSettings;
  private readonly executor: Executor;
  private readonly send: Send;
  private readonly store: StateStore;
  private readonly outputs: Writer = new Writer();
  private readonly gate: Gate<Message>;
  private readonly log: UnitLog<Message>;
  private readonly exchange: StateExchange;
  private readonly work: Work = new Work();
  private readonly delta: Delta = new Delta();
  private readonly nextFlows: Int32Array = new Int32Array(GroupSize.most);
  private readonly inbox: Letter[] = [];
  /** Flows whose state has come, and whose parked packets wait for a later slice. */
  private readonly unparked: number[] = [];
  /** The message and the notes of `work`, while it runs. */
  private running: Message | undefined = undefined;
  private notes: number = 0;
  private toldFit: number = Infinity;
  private controller: NodeId | undefined = undefined;
  private epoch: number = 0;
  private viewEpoch: number = 0;
  /** Idleness goes by the local clock, or by the time that batches carry when a capture runs faster than that. */
  private trafficUs: number = 0;
  private trafficAheadUs: number = 0;

  constructor(self: NodeId, lane: number, settings: WorkerSettings, executor: Executor, send: Send) {
    this.self = self;
    this.lane = lane;
    this.settings = settings;
    this.executor = executor;
    this.send = send;
    const rows = new Rows(UnitColumn.words);
    this.store = new StateStore(rows, UnitColumn.state, executor.budget);
    this.gate = new Gate(CLOCK_MODES[settings.clock].rule());
    this.log = new UnitLog({ lane, send, writer: this.outputs }, this.store, rows, UnitColumn.logBatch);
    this.exchange = new StateExchange(lane, rows, this.store, this.log, settings, send);
  }

  get deadlineUs(): number {
    return this.hasQueued ? AT_ONCE : this.pushUs;
  }

  private get pushUs(): number {
    return this.exchange.nextPushUs - this.trafficAheadUs;
  }

  private get hasQueued(): boolean {
    return this.inbox.length > 0 || this.unparked.length > 0;
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    if (message.type === LogType.logged) {
      this.log.handleLogged(from, message.sequence);
      return;
    }
    if (message.epoch > this.epoch) this.enterEpoch(message.epoch);
    // An earlier controller of the lane has woken up: not even its notes to forget count.
    else if (message.epoch < this.epoch && termOf(message.epoch) < termOf(this.epoch)) return;
    if (message.type === MessageType.work) this.trafficAheadUs = Math.max(this.trafficAheadUs, message.mark - nowUs);
    this.advance(nowUs);
    if (message.type === MessageType.work) {
      this.log.handleReleased(message.sequence);
      this.executor.queuedBytes += message.end - message.start;
    }
    if (message.type === MessageType.work || message.control?.kind === 'view') {
      this.inbox.push({ from, message, at: message.start });
      this.resume(nowUs);
    } else if (message.epoch < this.epoch) return;
    else if (message.control?.kind === 'ping') this.tell({ kind: 'pong' });
    else if (message.type === LogType.states) this.handleStates(message);
    else if (message.type === LogType.pull) this.handlePulls(from, message);
  }

  /** Goes on with what waits, until the slice is spent. */
  resume(nowUs: number): void {
    const { inbox, unparked, executor } = this;
    if (!this.hasQueued) return;
    this.advance(nowUs);
    if (unparked.length > 0) this.runUnparked();
    while (inbox.length > 0 && unparked.length === 0) {
      const { from, message } = inbox[0];
      const isCurrent = message.epoch === this.epoch;
      if (message.control?.kind !== 'view') {
        if (isCurrent && executor.isSpent) return;
        this.handleWork(inbox[0]);
        if (inbox[0].at < message.end) return;
      } else if (isCurrent) this.handleView(from, message.control, message.epoch, nowUs);
      inbox.shift();
    }
  }

  /** Finishes the record whose call was interrupted. */
  finishInterrupted(): void {
    this.process(this.running as Message, this.notes);
  }

  tellCrowding(unitsThatFit: number): void {
    if (unitsThatFit === this.toldFit || this.controller === undefined) return;
    this.toldFit = unitsThatFit;
    this.tell({ kind: 'crowding', unitsThatFit });
  }

  handleLinkDown(peer: NodeId): void {
    if (this.log.isLogger(peer)) this.send(FLEET, controlMessage({ kind: 'suspicion', node: peer }));
    else if (peer !== this.controller) this.tell({ kind: 'stalled', peer });
  }

  flush(nowUs: number): void {
    if (!this.log.isEmpty) this.log.flush(this.epoch);
    this.advance(nowUs);
    this.exchange.pushIdleFlows(this.trafficUs);
    this.exchange.flush(this.epoch);
  }

  private advance(nowUs: number): void {
    // The slack keeps rounding from leaving a push undue at its own deadline.
    this.trafficUs = nowUs + this.trafficAheadUs + (nowUs >= this.pushUs ? 0.5 : 0);
  }

  /** The controller will replay whatever has not been processed by now. */
  private enterEpoch(epoch: number): void {
    if (!this.log.isEmpty) this.log.flush(this.epoch);
    this.epoch = epoch;
    this.gate.clear();
    this.unparked.length = 0;
    this.exchange.reset();
  }

  private handleView(from: NodeId, view: View, epoch: number, nowUs: number): void {
    const isFirst = this.controller === undefined;
    if (from !== this.controller) this.toldFit = Infinity;
    this.controller = from;
    this.flush(nowUs);
    this.exchange.setUnits(view.units);
    if (this.settings.loggers === 0) this.log.bypassLoggers(from);
    const own = view.units.find(({ unit }) => unit.id === this.self);
    const added = this.log.setLoggers(own?.loggers.map((logger) => logger.id) ?? []);
    if (!isFirst) {
      for (const logger of added) this.log.sendSnapshot(logger, epoch, (flow) => !this.exchange.isReplica(flow));
    }
    // A batch of the new epoch tells egress that all earlier outputs have come.
    if (isFirst || epoch > this.viewEpoch) this.log.flush(epoch);
    this.viewEpoch = epoch;
  }

  private handleWork(letter: Letter): void {
    const { work, store, executor } = this;
    const { message } = letter;
    const { view, end } = message;
    const isCurrent = message.epoch === this.epoch;
    for (let { at } = letter, prefetched = skippedPrefetch(message); at < end; prefetched--) {
      if (isCurrent && executor.isSpent) return;
      if (prefetched <= 0) prefetched = this.prefetch(peekWorkFlows(view, at, end, this.nextFlows));
      const next = work.read(view, at, end);
      const { flow, clock } = work;
      executor.take(next - at);
      letter.at = next;
      if (work.kind === WorkKind.forget) this.forget(flow, clock);
      else if (isCurrent && work.kind === WorkKind.handOver) this.exchange.handOver(flow, clock, work.peer);
      else if (isCurrent) {
        if ((work.flags & WorkFlag.opens) !== 0)
          store.set(flow, previousClock(clock), view, work.stateAt, work.stateLength);
        else if (work.unchangedFor > 0) this.renewReplica(work);
        if (this.gate.admits(this.stateClock(flow), clock)) this.process(message, 0);
        else {
          this.gate.park(flow, clock, message, at);
          if ((work.flags & WorkFlag.moved) !== 0)
            this.exchange.pull(flow, previousClock(clock), work.peer, (work.flags & WorkFlag.peerIsStalled) !== 0);
        }
      }
      at = next;
    }
  }

  private prefetch(count: number): number {
    this.store.prefetch(this.nextFlows, count);
    return count;
  }

  private handleStates(message: Message): void {
    const { delta } = this;
    for (let at = message.start, prefetched = skippedPrefetch(message); at < message.end; prefetched--) {
      if (prefetched <= 0) prefetched = this.prefetch(peekDeltaFlows(message.view, at, message.end, this.nextFlows));
      at = delta.read(message.view, at, message.end);
      if (this.exchange.handleState(delta, message.view) && this.gate.size > 0) this.unparked.push(delta.flow);
    }
    this.runUnparked();
  }

  private handlePulls(from: NodeId, message: Message): void {
    const { delta } = this;
    for (let at = message.start; at < message.end; ) {
      at = delta.read(message.view, at, message.end);
      this.exchange.handlePull(delta.flow, delta.clock, from);
    }
  }

  private renewReplica({ flow, clock, unchangedFor }: Work): void {
    const { store } = this;
    if (store.has(flow)) store.setClock(flow, renewedClock(store.clock(flow), clock, unchangedFor));
  }

  private stateClock(flow: number): number {
    return this.store.has(flow) ? this.store.clock(flow) : NO_STATE;
  }

  private runUnparked(): void {
    const { unparked, gate, executor } = this;
    let done = 0;
    while (done < unparked.length && !executor.isSpent) {
      const message = gate.poll(unparked[done], this.stateClock(unparked[done]));
      if (message === undefined) done++;
      else {
        this.work.read(message.view, gate.offset, message.end);
        this.process(message, Note.waited);
      }
    }
    unparked.splice(0, done);
    if (unparked.length === 0) this.exchange.evict();
  }

  private process(message: Message, notes: number): void {
    const { work, executor } = this;
    if (this.running !== message) this.running = message;
    this.notes = notes;
    executor.lane = this.lane;
    const arrives = (work.flags & (WorkFlag.opens | WorkFlag.moved)) !== 0;
    if (arrives) this.exchange.claim(work.flow);
    const isSuspect = (work.flags & WorkFlag.suspect) !== 0;
    if (isSuspect) this.tell({ kind: 'attempt', ticket: work.ticket });
    const changed = executor.execute(work, message.bytes, this.store) || (work.flags & WorkFlag.opens) !== 0;
    executor.lane = -1;
    executor.output.notes = changed ? notes | Note.changedState : notes;
    executor.output.write(this.outputs);
    this.log.record(work.flow, changed || arrives || this.settings.logsEveryPacket === true, executor.edited);
    if (!work.endsFlow) this.exchange.handleProcessed(work, changed || arrives, this.trafficUs);
    // Cleared at once, before another controller's packet can kill this unit.
    if (isSuspect || this.log.isFull) this.log.flush(this.epoch);
  }

  private tell(control: Control): void {
    if (this.controller !== undefined) this.send(this.controller, controlMessage(control, this.lane, this.epoch));
  }

  private forget(flow: number, clock: number): void {
    this.log.forget(flow, clock);
    if (isOlder(clock, this.store.clock(flow))) return;
    this.exchange.claim(flow);
    this.store.delete(flow);
  }
}
