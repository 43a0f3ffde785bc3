import { copyState } from './arena.ts';
import { CLOCK_ONLY, Delta, GONE, PREFETCHED_FLOWS, peekDeltaFlows, writeDelta, writeState } from './delta.ts';
import { applyEdit, isEdit } from './edits.ts';
import { type Batch, FULL_BATCH_BYTES, type LogLink, LogType, termOf, WireError } from './log.ts';
import { OutputLogger } from './output-logger.ts';

/** A logger looks at this many flows, or copies this much, between two turns of its other work. */
const RECALLED_FLOWS: number = 8192;
const FETCHED_BYTES: number = 2 ** 20;

/** A logger's side of the protocol: it copies its unit's state, passes its outputs on, and stands in for it once dead. */
export class LoggerLane<Made extends Batch> {
  private readonly link: LogLink<Made>;
  private readonly logger: OutputLogger<Made>;
  private readonly delta: Delta = new Delta();
  private readonly nextFlows: Int32Array = new Int32Array(PREFETCHED_FLOWS);
  private controller: number | undefined = undefined;
  /** For a controller that has not made itself known yet: the unit can hear of it sooner. */
  private readonly waiting: Made[] = [];
  private epoch: number = 0;
  private isFenced: boolean = false;
  private hasAnnounced: boolean = false;
  /** A unit needs to know what is logged only to pass state on. If it has nobody to pass it to, it is left asleep. */
  private isUnitAlone: boolean = false;
  private owed: { readonly unit: number; readonly epoch: number } | undefined = undefined;
  private recalling: { readonly controller: number; readonly epoch: number; nextFlow: number } | undefined = undefined;

  /** With other loggers beside it, egress may have to bring one up to date with what this one sent. */
  constructor(link: LogLink<Made>, hasSiblings: boolean, onLongCopy: () => void = () => {}) {
    this.link = link;
    this.logger = new OutputLogger({
      apply: (batch: Made): void => this.apply(batch, batch.start + batch.mark),
      release: (batch: Made): void =>
        this.tell(batch.as(LogType.outputs, hasSiblings ? batch.end : batch.start + batch.mark)),
    });
    this.logger.store.onLongCopy = onLongCopy;
  }

  /** Whether `proceed` has more to send. */
  get isRecalling(): boolean {
    return this.recalling !== undefined;
  }

  handle(from: number, batch: Made): void {
    if (batch.type === LogType.recall) {
      if (from === this.controller) this.recalling = { controller: from, epoch: batch.epoch, nextFlow: 0 };
    } else if (batch.type === LogType.fetch) {
      if (from === this.controller) this.fetch(from, batch);
    } else if (batch.type === LogType.pull) this.answer(from, batch);
    else if (this.isFenced && from !== this.controller) return;
    else if (batch.type === LogType.log) this.append(from, batch);
    else if (batch.type === LogType.snapshot) this.apply(batch, batch.start);
    else if (batch.type === LogType.snapshotEnd) {
      this.logger.resume(batch.sequence, batch.mark);
      this.acknowledge(from, batch.epoch);
      this.announce(batch.epoch);
    }
  }

  /** A controller has said where outputs go, whether the unit lives, and whether its state has anywhere to go. */
  follow(controller: number, epoch: number, isUnitDead: boolean, isUnitAlone: boolean = false): void {
    // An earlier controller of the lane has woken up.
    if (epoch < this.epoch) return;
    this.epoch = epoch;
    this.controller = controller;
    for (const batch of this.waiting.splice(0)) this.tell(batch);
    this.isUnitAlone = isUnitAlone;
    if (this.owed !== undefined && !isUnitAlone && !isUnitDead) this.acknowledge(this.owed.unit, this.owed.epoch);
    if (!isUnitDead) return;
    this.isFenced = true;
    this.tell(this.take(LogType.fenced, epoch));
  }

  /** Sends the next part of a recall. Flows that are gone are listed too, so that an older copy does not bring one back. */
  proceed(): void {
    const { recalling } = this;
    if (recalling === undefined) return;
    const { store } = this.logger;
    const { writer } = this.link;
    const end = Math.min(store.limit, recalling.nextFlow + RECALLED_FLOWS);
    for (let flow = recalling.nextFlow; flow < end; flow++) {
      if (store.has(flow)) {
        // A state starts with its binding, after two bytes of length.
        const length = store.view.getUint16(store.offset(flow), true);
        const at = writeDelta(writer, flow, store.clock(flow), length);
        copyState(store.view, store.offset(flow) + 2, writer.view, at, length);
      } else if (store.clock(flow) > 0) writeDelta(writer, flow, store.clock(flow), GONE);
    }
    recalling.nextFlow = end;
    const isLast = end === store.limit;
    if (isLast) this.recalling = undefined;
    this.link.send(recalling.controller, this.take(isLast ? LogType.flowsEnd : LogType.flows, recalling.epoch));
  }

  private append(from: number, batch: Made): void {
    const { sequence, mark } = batch;
    if (
      !Number.isInteger(mark) ||
      mark < 0 ||
      batch.start + mark > batch.end ||
      !(sequence <= this.logger.sequence + 1)
    ) {
      throw new WireError('a log batch is malformed or out of turn');
    }
    this.logger.append(sequence, batch);
    if (this.isFenced) return;
    if (this.isUnitAlone) this.owed = { unit: from, epoch: batch.epoch };
    else this.acknowledge(from, batch.epoch);
    this.announce(batch.epoch);
  }

  private acknowledge(unit: number, epoch: number): void {
    this.owed = undefined;
    this.link.send(unit, this.take(LogType.logged, epoch));
  }

  private announce(epoch: number): void {
    if (this.hasAnnounced || !this.logger.caughtUp) return;
    this.hasAnnounced = true;
    this.tell(this.take(LogType.caughtUp, epoch));
  }

  private apply({ view, end }: Made, start: number): void {
    const { delta } = this;
    const { store } = this.logger;
    for (let at = start, prefetched = 0; at < end; prefetched--) {
      if (prefetched <= 0) {
        prefetched = peekDeltaFlows(view, at, end, this.nextFlows);
        store.prefetch(this.nextFlows, prefetched);
      }
      if (isEdit(view, at, end)) {
        at = applyEdit(store, view, at, end);
        continue;
      }
      at = delta.read(view, at, end);
      const { flow, clock, length } = delta;
      if (length >= 0) store.set(flow, clock, view, delta.stateAt, length);
      else if (clock >= store.clock(flow)) {
        store.setClock(flow, clock);
        if (length === GONE) store.delete(flow);
      }
    }
  }

  private fetch(controller: number, wanted: Made): void {
    const { delta } = this;
    const { store } = this.logger;
    const { writer } = this.link;
    for (let at = wanted.start; at < wanted.end && writer.length < FETCHED_BYTES; ) {
      at = delta.read(wanted.view, at, wanted.end);
      if (store.has(delta.flow)) writeState(writer, store, delta.flow, store.clock(delta.flow));
      else writeDelta(writer, delta.flow, 0, CLOCK_ONLY);
    }
    this.link.send(controller, this.take(LogType.fetched, wanted.epoch));
  }

  /** Units pull here only after a barrier, when the state is that of the flow's last released packet. */
  private answer(from: number, pulls: Made): void {
    const { delta, link } = this;
    const { store } = this.logger;
    for (let at = pulls.start; at < pulls.end; ) {
      at = delta.read(pulls.view, at, pulls.end);
      if (store.has(delta.flow)) writeState(link.writer, store, delta.flow, delta.clock);
      if (link.writer.length >= FULL_BATCH_BYTES) link.send(from, this.take(LogType.states, pulls.epoch));
    }
    link.send(from, this.take(LogType.states, pulls.epoch));
  }

  /** Whatever a logger says tells how far it has come. */
  private take(type: LogType, epoch: number): Made {
    const batch = this.link.writer.take(type, this.link.lane, epoch);
    batch.sequence = this.logger.sequence;
    batch.mark = Number(this.logger.caughtUp);
    return batch;
  }

  private tell(batch: Made): void {
    if (this.controller === undefined || termOf(batch.epoch) > termOf(this.epoch)) this.waiting.push(batch);
    else this.link.send(this.controller, batch);
  }
}
