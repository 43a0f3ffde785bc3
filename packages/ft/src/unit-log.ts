import { GONE, writeDelta, writeState } from './delta.ts';
import { type Batch, type BatchWriter, FULL_BATCH_BYTES, type LogLink, LogType } from './log.ts';
import { Quorum } from './quorum.ts';
import { RetainedLog } from './retained-log.ts';
import type { Rows } from './rows.ts';
import type { StateStore } from './state-store.ts';

const SNAPSHOT_PART_BYTES: number = 256 * 1024;

/** A unit's side of logging: it batches outputs with their deltas, and keeps each batch until egress has it. */
export class UnitLog<Made extends Batch> {
  private readonly writer: BatchWriter<Made>;
  private readonly link: LogLink<Made>;
  private readonly store: StateStore;
  private readonly rows: Rows;
  private readonly column: number;
  private readonly retained: RetainedLog<Made> = new RetainedLog();
  private readonly quorum: Quorum = new Quorum();
  private loggers: readonly number[] = [];
  /** With no loggers at all, outputs go straight to this controller. */
  private unlogged: number | undefined = undefined;
  private openSequence: number = 1;
  private readonly changed: number[] = [];
  private changedBytes: number = 0;
  /** Pairs of a flow and a clock. */
  private readonly forgotten: number[] = [];

  /**
   * `rows` are the store's. At the even `column` of each it keeps the batch with the flow's latest output, as a double
   * that is negative while that batch is open and has a delta for the flow.
   */
  constructor(link: LogLink<Made>, store: StateStore, rows: Rows, column: number) {
    this.writer = link.writer;
    this.link = link;
    this.store = store;
    this.rows = rows;
    this.column = column;
  }

  get lastSequence(): number {
    return this.openSequence - 1;
  }

  get loggedSequence(): number {
    return this.unlogged === undefined ? this.quorum.sequence : this.lastSequence;
  }

  get isEmpty(): boolean {
    return this.writer.length === 0 && this.forgotten.length === 0;
  }

  /** Whether the open batch should be closed before more is added. */
  get isFull(): boolean {
    return this.changedBytes >= FULL_BATCH_BYTES;
  }

  /** Whether every logger holds the flow's present state, so that it may leave the unit. */
  isLogged(flow: number): boolean {
    return Math.abs(this.rows.doubles[(flow * this.rows.width + this.column) >>> 1]) <= this.loggedSequence;
  }

  /** Call it after appending a packet's output to the link's writer. */
  record(flow: number, needsDelta: boolean): void {
    const { doubles, width } = this.rows;
    const at = (flow * width + this.column) >>> 1;
    if (doubles[at] === -this.openSequence) return;
    doubles[at] = needsDelta ? -this.openSequence : this.openSequence;
    if (!needsDelta) return;
    this.changed.push(flow);
    this.changedBytes += this.store.length(flow);
  }

  forget(flow: number, clock: number): void {
    if (this.unlogged === undefined) this.forgotten.push(flow, clock);
  }

  handleLogged(logger: number, sequence: number): void {
    this.quorum.acknowledge(logger, sequence);
  }

  handleReleased(sequence: number): void {
    while (this.retained.release(sequence) !== undefined);
  }

  isLogger(node: number): boolean {
    return this.quorum.includes(node);
  }

  bypassLoggers(controller: number): void {
    this.unlogged = controller;
  }

  /** Returns the loggers that are new. */
  setLoggers(loggers: readonly number[]): number[] {
    this.loggers = loggers;
    return this.quorum.setLoggers(loggers);
  }

  /** Closes the open batch, even an empty one. A flow that changed several times in it has one delta. */
  flush(epoch: number): void {
    const outputBytes = this.writer.length;
    if (this.unlogged === undefined) this.writeDeltas();
    this.changed.length = 0;
    this.changedBytes = 0;
    const type = this.unlogged === undefined ? LogType.log : LogType.outputs;
    const batch = this.writer.take(type, this.link.lane, epoch);
    batch.sequence = this.openSequence++;
    batch.mark = outputBytes;
    if (this.unlogged !== undefined) {
      this.link.send(this.unlogged, batch);
      return;
    }
    this.retained.append(batch);
    for (const logger of this.loggers) this.link.send(logger, batch);
  }

  /** With no batch open: gives a new logger the state of the flows that `owns` picks, and the outputs that egress may lack. */
  sendSnapshot(logger: number, epoch: number, owns: (flow: number) => boolean): void {
    const { store, writer } = this;
    const { lane } = this.link;
    for (let flow = 0; flow < store.limit; flow++) {
      if (store.has(flow) && owns(flow)) writeState(writer, store, flow, store.clock(flow));
      // Or a successor of the controller would bring an ended flow back from an older copy.
      else if (!store.has(flow) && store.clock(flow) > 0) writeDelta(writer, flow, store.clock(flow), GONE);
      if (writer.length >= SNAPSHOT_PART_BYTES) this.link.send(logger, writer.take(LogType.snapshot, lane, epoch));
    }
    this.link.send(logger, writer.take(LogType.snapshot, lane, epoch));
    const end = writer.take(LogType.snapshotEnd, lane, epoch);
    end.sequence = this.lastSequence;
    end.mark = this.retained.releasedSequence;
    this.link.send(logger, end);
    for (const batch of this.retained.after(0)) this.link.send(logger, batch);
  }

  private writeDeltas(): void {
    const { writer, store, forgotten } = this;
    for (let index = 0; index < forgotten.length; index += 2) {
      writeDelta(writer, forgotten[index], forgotten[index + 1], GONE);
    }
    forgotten.length = 0;
    for (const flow of this.changed) {
      if (store.has(flow)) writeState(writer, store, flow, store.clock(flow));
      else writeDelta(writer, flow, store.clock(flow), GONE);
    }
  }
}
