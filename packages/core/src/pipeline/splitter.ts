import { GroupSize, PacketFlag } from '@snf/flows';
import { WireError } from '@snf/ft/internal';
import type { Upstream } from '../controller/in-flight.ts';
import { BATCH_BYTES } from '../controller/sender.ts';
import type { NodeId, Progress, Recovery } from '../wire/control.ts';
import { controlMessage, type Message, MessageType, type Send } from '../wire/message.ts';
import { Output } from '../wire/output.ts';
import { Work, WorkFlag } from '../wire/work.ts';
import { Writer } from '../wire/writer.ts';
import type { Dispatcher } from './dispatcher.ts';
import type { Group } from './group.ts';

export interface SplitterOptions {
  /** By lane. */
  readonly controllers: readonly NodeId[];
  readonly send: Send;
}

/** Deals admitted flows out to several controllers. The pipeline's window bounds what waits at each. */
export class Splitter implements Dispatcher {
  readonly deadlineUs: number = Infinity;
  readonly groupSize: number = GroupSize.most;
  isReady: boolean = false;

  private readonly upstream: Upstream;
  private readonly options: SplitterOptions;
  private readonly writers: Writer[];
  private readonly progress: (Progress | undefined)[];
  private readonly output: Output = new Output();
  private readonly work: Work = new Work();
  private lastUnit: NodeId = -1;
  private nowUs: number = 0;

  constructor(upstream: Upstream, options: SplitterOptions) {
    this.upstream = upstream;
    this.options = options;
    this.writers = options.controllers.map(() => new Writer());
    this.progress = options.controllers.map(() => undefined);
  }

  get hasRoom(): boolean {
    return this.isReady;
  }

  /** Every controller hears of every death, but not at the same moment. */
  get isRecovering(): boolean {
    const deaths = this.progress[0]?.recoveries.length;
    return this.progress.some((each) => each?.isRecovering || each?.recoveries.length !== deaths);
  }

  get recoveries(): Recovery[] {
    const lists = this.progress.map((each) => each?.recoveries ?? []);
    return lists[0].map((first, index) => ({
      ...first,
      restoreUs: Math.max(...lists.map((list) => list[index]?.restoreUs ?? 0)),
      replayed: lists.reduce((sum, list) => sum + (list[index]?.replayed ?? 0), 0),
    }));
  }

  get flowsReset(): number {
    return this.progress.reduce((sum, each) => sum + (each?.flowsReset ?? 0), 0);
  }

  get unitCount(): number {
    return new Set(this.units().map(({ unit }) => unit)).size;
  }

  /** Tells the controllers where their results go. */
  start(): void {
    const { controllers, send } = this.options;
    for (const [lane, controller] of controllers.entries()) send(controller, controlMessage({ kind: 'attach' }, lane));
  }

  busy(role: Recovery['role']): NodeId | undefined {
    const units = this.units();
    return (units.find(({ unit }) => unit === this.lastUnit) ?? units[0])?.[role];
  }

  advance(nowUs: number): void {
    this.nowUs = nowUs;
  }

  submitGroup(group: Group): void {
    for (let member = 0; member < group.count; member++) {
      this.submit(group.load(member, this.work), group.timesUs[member]);
    }
  }

  submit(work: Work, timeUs: number): void {
    const lane = work.flow % this.writers.length;
    // Stamping is the controller's job, so the clock's place is free for the traffic time.
    work.clock = timeUs;
    if ((work.flags & PacketFlag.first) !== 0) work.flags |= WorkFlag.opens;
    work.write(this.writers[lane], this.upstream.bindings, undefined);
    if (this.writers[lane].length >= BATCH_BYTES) this.sendBatch(lane);
  }

  handle(_from: NodeId, message: Message): void {
    if (message.type === MessageType.results) this.readResults(message);
    else if (message.control?.kind === 'progress') {
      this.progress[message.lane] = message.control;
      this.isReady ||= this.progress.every((each) => each?.isReady);
    }
  }

  handleLinkDown(): void {
    // A capture cannot go on without one of its controllers; the host ends the run.
  }

  flush(nowUs: number): void {
    this.nowUs = nowUs;
    for (let lane = 0; lane < this.writers.length; lane++) if (this.writers[lane].length > 0) this.sendBatch(lane);
  }

  private readResults(message: Message): void {
    const { output } = this;
    const { inFlight, results } = this.upstream;
    for (let at = message.start; at < message.end; ) {
      if (at + 4 > message.end) throw new WireError('a result is cut short');
      const unit = message.view.getInt32(at, true);
      at = output.read(message, at + 4, message.end);
      if (unit < 0) results.apply(output.ticket, output);
      else {
        inFlight.decide(output.ticket, output.fate, output.ran, output.notes);
        inFlight.finish(output.ticket, unit);
        results.release(output.ticket);
        this.lastUnit = unit;
      }
    }
  }

  private units(): Progress['units'] {
    return this.progress.flatMap((each) => each?.units ?? []);
  }

  private sendBatch(lane: number): void {
    const batch = this.writers[lane].take(MessageType.admitted, lane, 0);
    batch.mark = this.nowUs;
    this.options.send(this.options.controllers[lane], batch);
  }
}
