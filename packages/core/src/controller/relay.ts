import { Rows } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { copyBytes } from '@snf/packet/internal';
import type { Bindings } from '@snf/runtime/internal';
import type { NodeId } from '../wire/control.ts';
import { controlMessage, type Message, MessageType, type Role } from '../wire/message.ts';
import { Note, Output } from '../wire/output.ts';
import { Work, WorkFlag } from '../wire/work.ts';
import { Writer } from '../wire/writer.ts';
import { Controller, type ControllerOptions } from './controller.ts';
import { Ending, FlowColumn, InFlight, type Results, TicketField } from './in-flight.ts';

export type RelayOptions = Pick<ControllerOptions, 'lane' | 'settings' | 'send' | 'completions'> & { window: number };

/** One of several controllers behind a splitter. */
export class Relay implements Role, Bindings, Results {
  private readonly options: RelayOptions;
  private readonly controller: Controller;
  private readonly inFlight: InFlight;
  /** Each flow's first state, which is its binding after two bytes of length. */
  private readonly bindings: StateStore;
  private readonly results: Writer = new Writer();
  private readonly blank: Output = new Output();
  private readonly work: Work = new Work();
  private readonly queue: Message[] = [];
  private readBytes: number = 0;
  private splitter: NodeId | undefined = undefined;
  /** Traffic time is the splitter's clock, which starts with the first packet. */
  private trafficAheadUs: number = -Infinity;
  private hasNews: boolean = false;

  constructor(options: RelayOptions) {
    this.options = options;
    const flows = new Rows(FlowColumn.words);
    this.inFlight = new InFlight(options.window);
    this.bindings = new StateStore(flows);
    const upstream = { inFlight: this.inFlight, flows, bindings: this, results: this };
    this.controller = new Controller(upstream, { ...options, isManaged: true });
  }

  get deadlineUs(): number {
    return this.controller.deadlineUs - this.trafficAheadUs;
  }

  bindingLength(flow: number): number {
    return this.bindings.length(flow) - 2;
  }

  writeBinding(flow: number, to: DataView, at: number): void {
    copyBytes(this.bindings.view, this.bindings.offset(flow) + 2, to, at, this.bindingLength(flow));
  }

  apply(ticket: number, output: Output): void {
    if (!output.isBlank) this.report(ticket, -1, output);
  }

  release(ticket: number): void {
    const { blank, inFlight } = this;
    const outcome = inFlight.get(ticket, TicketField.outcome);
    blank.fate = outcome & Ending.fate;
    blank.ran = outcome >> Ending.ranShift;
    blank.notes = inFlight.get(ticket, TicketField.notes) & (Note.first - 1);
    this.report(ticket, inFlight.get(ticket, TicketField.unit), blank);
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    this.hasNews ||= message.control !== undefined || this.controller.isRecovering;
    if (message.control?.kind === 'attach') this.splitter = from;
    else if (message.type === MessageType.admitted) {
      this.trafficAheadUs = Math.max(this.trafficAheadUs, message.mark - nowUs);
      this.queue.push(message);
    } else this.controller.handle(from, message, this.trafficUs(nowUs));
  }

  handleLinkDown(peer: NodeId): void {
    this.controller.handleLinkDown(peer);
  }

  flush(nowUs: number): void {
    const { splitter, results } = this;
    const { lane, send } = this.options;
    this.submitQueued();
    this.controller.flush(this.trafficUs(nowUs));
    if (splitter === undefined) return;
    if (results.length > 0) send(splitter, results.take(MessageType.results, lane, 0));
    if (!this.hasNews) return;
    this.hasNews = false;
    const { isReady, isRecovering, flowsReset } = this.controller;
    const recoveries = this.controller.recoveries.map((recovery) => ({ ...recovery }));
    const units = this.controller.units.map(({ id, loggers }) => ({ unit: id, logger: loggers[0]?.id }));
    send(splitter, controlMessage({ kind: 'progress', isReady, isRecovering, recoveries, flowsReset, units }, lane));
  }

  private report(ticket: number, unit: NodeId, output: Output): void {
    const at = this.results.reserve(4);
    this.results.view.setInt32(at, unit, true);
    output.ticket = this.inFlight.get(ticket, TicketField.index);
    output.write(this.results);
  }

  private trafficUs(nowUs: number): number {
    // The slack keeps rounding from leaving something undue at its own deadline.
    return Math.max(0, nowUs + this.trafficAheadUs + (nowUs >= this.deadlineUs ? 0.5 : 0));
  }

  private submitQueued(): void {
    const { work, queue, controller, inFlight } = this;
    while (inFlight.pollSettled() >= 0);
    while (queue.length > 0 && controller.hasRoom && inFlight.hasRoom) {
      const { view, start, end } = queue[0];
      this.readBytes = work.read(view, start + this.readBytes, end) - start;
      work.flow = Math.floor(work.flow / this.options.settings.controllers);
      if ((work.flags & WorkFlag.opens) !== 0) this.bindings.set(work.flow, 0, view, work.stateAt, work.stateLength);
      work.flags &= ~WorkFlag.opens;
      inFlight.open(work, 0, work.ticket);
      controller.submit(work, work.clock);
      if (start + this.readBytes < end) continue;
      queue.shift();
      this.readBytes = 0;
    }
  }
}
