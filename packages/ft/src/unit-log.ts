import { GONE, PREFETCHED_FLOWS, writeDelta, writeState } from './delta.ts';
import { EditBuffer, type EditedWords } from './edits.ts';
import { type Batch, type BatchWriter, FULL_BATCH_BYTES, type LogLink, LogType } from './log.ts';
import { Quorum } from './quorum.ts';
import { RetainedLog } from './retained-log.ts';
import type { Rows } from './rows.ts';
import type { StateStore } from './state-store.ts';

const SNAPSHOT_PART_BYTES: number = 256 * 1024;
/** A whole state is logged once a batch, so a flow that comes again in one is expected to come this often. */
const EXPECTED_REPEATS: number = 16;

/**
 * A unit's side of logging: it batches outputs with their deltas, and keeps each batch until egress has it. A state is
 * marked as copied in the store while the loggers, given all deltas so far, have its bytes. Only then does an edit do.
 */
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
  private readonly edits: EditBuffer = new EditBuffer();
  /** The flows whose whole state the open batch is to carry. */
  private readonly changed: number[] = [];
  private readonly nextFlows: Int32Array = new Int32Array(PREFETCHED_FLOWS);
  private changedBytes: number = 0;
  /** Pairs of a flow and a clock. */
  private readonly forgotten: number[] = [];

  /**
   * `rows` are the store's. At the even `column` of each it keeps the batch with the flow's latest output, as a double
   * that is negative while that batch is open and is to carry the flow's whole state.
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
    return this.changedBytes + this.edits.length >= FULL_BATCH_BYTES;
  }

  /** Whether every logger holds the flow's present state, so that it may leave the unit. */
  isLogged(flow: number): boolean {
    return Math.abs(this.rows.doubles[(flow * this.rows.width + this.column) >>> 1]) <= this.loggedSequence;
  }

  /**
   * Call it after appending a packet's output to the link's writer, and before the next packet runs. `edited` has all
   * that the packet changed in place, and is emptied.
   */
  record(flow: number, needsDelta: boolean, edited: EditedWords): void {
    const { doubles, width } = this.rows;
    const at = (flow * width + this.column) >>> 1;
    const latest = doubles[at];
    if (latest !== -this.openSequence) {
      const isWhole = needsDelta && this.addDelta(flow, edited, latest === this.openSequence);
      doubles[at] = isWhole ? -this.openSequence : this.openSequence;
    }
    edited.count = 0;
  }

  forget(flow: number, clock: number): void {
    if (this.unlogged === undefined) this.forgotten.push(flow, clock);
    // The loggers' clock can lag, so they may drop a state that the unit keeps.
    if (this.store.has(flow)) this.store.markCopied(flow, false);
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

  /** Closes the open batch, even an empty one. A flow has its whole state in it once at most, after any edits. */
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
      else if (store.has(flow)) store.markCopied(flow, false);
      // Or a successor of the controller would bring an ended flow back from an older copy.
      else if (store.clock(flow) > 0) writeDelta(writer, flow, store.clock(flow), GONE);
      if (writer.length >= SNAPSHOT_PART_BYTES) this.link.send(logger, writer.take(LogType.snapshot, lane, epoch));
    }
    this.link.send(logger, writer.take(LogType.snapshot, lane, epoch));
    const end = writer.take(LogType.snapshotEnd, lane, epoch);
    end.sequence = this.lastSequence;
    end.mark = this.retained.releasedSequence;
    this.link.send(logger, end);
    for (const batch of this.retained.after(0)) this.link.send(logger, batch);
  }

  /** Returns whether it will be the whole state. */
  private addDelta(flow: number, edited: EditedWords, isRepeat: boolean): boolean {
    const { store } = this;
    const length = store.length(flow);
    const editBytes = isRepeat ? edited.sizeBytes * EXPECTED_REPEATS : edited.sizeBytes;
    if (store.isCopied(flow) && editBytes <= length && !edited.areTooMany) {
      this.edits.add(store, flow, edited);
      return false;
    }
    this.changed.push(flow);
    this.changedBytes += length;
    return true;
  }

  private writeDeltas(): void {
    const { writer, store, forgotten } = this;
    if (this.edits.length > 0) this.edits.moveTo(writer);
    for (let index = 0; index < forgotten.length; index += 2) {
      writeDelta(writer, forgotten[index], forgotten[index + 1], GONE);
    }
    forgotten.length = 0;
    const { changed, nextFlows } = this;
    for (let index = 0; index < changed.length; index++) {
      if (index % PREFETCHED_FLOWS === 0) {
        const count = Math.min(PREFETCHED_FLOWS, changed.length - index);
        for (let next = 0; next < count; next++) nextFlows[next] = changed[index + next];
        store.prefetch(nextFlows, count);
      }
      const flow = changed[index];
      if (store.has(flow)) {
        writeState(writer, store, flow, store.clock(flow));
        store.markCopied(flow, true);
      } else writeDelta(writer, flow, store.clock(flow), GONE);
    }
  }
}
