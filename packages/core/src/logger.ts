import { OutputLogger, type StateStore } from '@snf/ft';
import { copyBytes } from '@snf/packet/internal';
import type { WorkerSettings } from './settings.ts';
import type { NodeId, View } from './wire/control.ts';
import { Delta, GONE, writeDelta, writeState } from './wire/delta.ts';
import { controlMessage, Message, MessageType, type Role, type Send, WireError } from './wire/message.ts';
import { termOf } from './wire/term.ts';
import { Writer } from './wire/writer.ts';

export interface LoggerOptions {
  readonly id: NodeId;
  readonly settings: WorkerSettings;
  readonly send: Send;
}

/** One controller's flows at one logger. */
class LoggerLane {
  private readonly options: LoggerOptions;
  private readonly lane: number;
  private readonly logger: OutputLogger<Message>;
  private readonly delta: Delta = new Delta();
  private readonly answers: Writer = new Writer();
  private controller: NodeId | undefined = undefined;
  /** For a controller whose first view has not come yet: the unit can hear of it sooner. */
  private readonly waiting: Message[] = [];
  private epoch: number = 0;
  private fenced: boolean = false;
  private announced: boolean = false;

  constructor(options: LoggerOptions, lane: number) {
    this.options = options;
    this.lane = lane;
    this.logger = new OutputLogger({
      apply: (batch: Message, store: StateStore): void => this.apply(batch, batch.start + batch.mark, store),
      // With several loggers, egress may have to bring one up to date with what another sent.
      release: (batch: Message): void =>
        this.tell(batch.as(MessageType.outputs, options.settings.loggers > 1 ? batch.end : batch.start + batch.mark)),
    });
  }

  handle(from: NodeId, message: Message): void {
    if (message.control?.kind === 'view') this.handleView(from, message.control, message.epoch);
    else if (message.control?.kind === 'recall') this.recall(from, message.epoch);
    else if (message.type === MessageType.pull) this.answer(from, message);
    else if (this.fenced && from !== this.controller) return;
    else if (message.type === MessageType.log) this.append(from, message);
    else if (message.type === MessageType.snapshot) this.apply(message, message.start, this.logger.store);
    else if (message.type === MessageType.snapshotEnd) {
      this.logger.resume(message.sequence, message.mark);
      this.acknowledge(from, message);
    }
  }

  private append(from: NodeId, batch: Message): void {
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
    if (!this.fenced) this.acknowledge(from, batch);
  }

  private acknowledge(unit: NodeId, { epoch }: Message): void {
    const logged = new Message(MessageType.logged, this.lane, epoch);
    logged.sequence = this.logger.sequence;
    this.options.send(unit, logged);
    if (this.announced || !this.logger.caughtUp) return;
    this.announced = true;
    this.tell(controlMessage({ kind: 'caughtUp' }, this.lane, epoch));
  }

  private apply(message: Message, start: number, store: StateStore): void {
    const { delta } = this;
    for (let at = start; at < message.end; ) {
      at = delta.read(message.view, at, message.end);
      const { flow, clock, length } = delta;
      if (length >= 0) store.set(flow, clock, message.view, delta.stateAt, length);
      else if (clock >= store.clock(flow)) {
        store.setClock(flow, clock);
        if (length === GONE) store.delete(flow);
      }
    }
  }

  private handleView(from: NodeId, view: View, epoch: number): void {
    // An earlier controller of the lane has woken up.
    if (epoch < this.epoch) return;
    this.epoch = epoch;
    this.controller = from;
    for (const message of this.waiting.splice(0)) this.tell(message);
    const seat = view.seats.find(({ loggers }) => loggers.some((logger) => logger.id === this.options.id));
    if (seat === undefined || seat.alive) return;
    this.fenced = true;
    const fenced = controlMessage({ kind: 'fenced', caughtUp: this.logger.caughtUp }, this.lane, epoch);
    fenced.sequence = this.logger.sequence;
    this.tell(fenced);
  }

  /** Flows that are gone are listed too, so that an older copy elsewhere does not bring one back. */
  private recall(controller: NodeId, epoch: number): void {
    if (controller !== this.controller) return;
    const { store } = this.logger;
    const { answers, lane } = this;
    const { send } = this.options;
    for (let flow = 0; flow < store.limit; flow++) {
      if (store.has(flow)) {
        const length = store.view.getUint16(store.offset(flow), true);
        const at = writeDelta(answers, flow, store.clock(flow), length);
        copyBytes(store.view, store.offset(flow) + 2, answers.view, at, length);
      } else if (store.clock(flow) > 0) writeDelta(answers, flow, store.clock(flow), GONE);
    }
    send(controller, answers.take(MessageType.flows, lane, epoch));
    send(controller, controlMessage({ kind: 'recalled' }, lane, epoch));
  }

  /** Units pull here only after a barrier, when the state is that of the flow's last released packet. */
  private answer(from: NodeId, pulls: Message): void {
    const { delta } = this;
    const { store } = this.logger;
    for (let at = pulls.start; at < pulls.end; ) {
      at = delta.read(pulls.view, at, pulls.end);
      if (store.has(delta.flow)) writeState(this.answers, store, delta.flow, delta.clock);
    }
    this.options.send(from, this.answers.take(MessageType.states, this.lane, pulls.epoch));
  }

  private tell(message: Message): void {
    if (this.controller === undefined || termOf(message.epoch) > termOf(this.epoch)) this.waiting.push(message);
    else this.options.send(this.controller, message);
  }
}

/** Holds a copy of one unit's state, releases its outputs, and stands in for it once it is dead. */
export class Logger implements Role {
  readonly deadlineUs: number = Infinity;
  private readonly options: LoggerOptions;
  private readonly lanes: (LoggerLane | undefined)[] = [];

  constructor(options: LoggerOptions) {
    this.options = options;
  }

  handle(from: NodeId, message: Message): void {
    this.lanes[message.lane] ??= new LoggerLane(this.options, message.lane);
    this.lanes[message.lane]?.handle(from, message);
  }

  handleLinkDown(): void {
    // The other end reports it. A logger that accused its unit could cost the state's last copy.
  }

  flush(): void {
    // A logger gathers nothing: each batch goes on as it comes.
  }
}
