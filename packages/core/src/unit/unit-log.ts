import { Quorum, RetainedLog, type StateStore } from '@snf/ft';
import { grown } from '../grown.ts';
import type { NodeId } from '../wire/control.ts';
import { GONE, writeDelta, writeState } from '../wire/delta.ts';
import { Message, MessageType, type Send } from '../wire/message.ts';
import type { Output } from '../wire/output.ts';
import { Writer } from '../wire/writer.ts';

const SNAPSHOT_PART_BYTES: number = 256 * 1024;

/** A unit's side of logging: it batches outputs with their deltas, and keeps each batch until egress has it. */
export class UnitLog {
  private readonly lane: number;
  private readonly store: StateStore;
  private readonly send: Send;
  private readonly writer: Writer = new Writer();
  private readonly retained: RetainedLog<Message> = new RetainedLog();
  private readonly quorum: Quorum = new Quorum();
  private loggers: readonly NodeId[] = [];
  /** With no loggers at all, outputs go straight to this controller. */
  private unlogged: NodeId | undefined = undefined;
  /** Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private openSequence: number = 1;
  /** Per flow, the batch with its latest output; negative when that batch is open and has a delta for it. */
  private sequences: Float64Array = new Float64Array(256);
  private readonly changed: number[] = [];
  /** Pairs of a flow and a clock. */
  private readonly forgotten: number[] = [];

  constructor(lane: number, store: StateStore, send: Send) {
    this.lane = lane;
    this.store = store;
    this.send = send;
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

  /** Whether every logger holds the flow's present state, so that it may leave the unit. */
  isLogged(flow: number): boolean {
    return flow >= this.sequences.length || Math.abs(this.sequences[flow]) <= this.loggedSequence;
  }

  /** Loads these flows' memory side by side, which is several times faster than one cache miss after another. */
  prefetch(flows: Int32Array, count: number): void {
    const { sequences } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const at = flows[index];
      if (at < sequences.length) sum += sequences[at];
    }
    this.prefetched = sum;
  }

  record(flow: number, output: Output, needsDelta: boolean): void {
    output.write(this.writer);
    if (flow >= this.sequences.length) this.sequences = grown(this.sequences, flow);
    if (this.sequences[flow] === -this.openSequence) return;
    this.sequences[flow] = needsDelta ? -this.openSequence : this.openSequence;
    if (needsDelta) this.changed.push(flow);
  }

  forget(flow: number, clock: number): void {
    if (this.unlogged === undefined) this.forgotten.push(flow, clock);
  }

  handleLogged(logger: NodeId, sequence: number): void {
    this.quorum.acknowledge(logger, sequence);
  }

  handleReleased(sequence: number): void {
    while (this.retained.release(sequence) !== undefined);
  }

  isLogger(node: NodeId): boolean {
    return this.quorum.includes(node);
  }

  bypassLoggers(controller: NodeId): void {
    this.unlogged = controller;
  }

  /** Returns the loggers that are new. */
  setLoggers(loggers: readonly NodeId[]): NodeId[] {
    this.loggers = loggers;
    return this.quorum.setLoggers(loggers);
  }

  /** Closes the open batch, even an empty one. A flow that changed several times in it has one delta. */
  flush(epoch: number): void {
    const outputBytes = this.writer.length;
    if (this.unlogged === undefined) this.writeDeltas();
    this.changed.length = 0;
    const type = this.unlogged === undefined ? MessageType.log : MessageType.outputs;
    const batch = this.writer.take(type, this.lane, epoch);
    batch.sequence = this.openSequence++;
    batch.mark = outputBytes;
    if (this.unlogged !== undefined) {
      this.send(this.unlogged, batch);
      return;
    }
    this.retained.append(batch);
    for (const logger of this.loggers) this.send(logger, batch);
  }

  /** Gives a new logger the state of the flows that `owns` picks, and the outputs that egress may still lack. */
  sendSnapshot(logger: NodeId, epoch: number, owns: (flow: number) => boolean): void {
    const { store, lane } = this;
    const writer = new Writer();
    for (let flow = 0; flow < store.limit; flow++) {
      if (store.has(flow) && owns(flow)) writeState(writer, store, flow, store.clock(flow));
      // Or a successor of the controller would bring an ended flow back from an older copy.
      else if (!store.has(flow) && store.clock(flow) > 0) writeDelta(writer, flow, store.clock(flow), GONE);
      if (writer.length >= SNAPSHOT_PART_BYTES) this.send(logger, writer.take(MessageType.snapshot, lane, epoch));
    }
    this.send(logger, writer.take(MessageType.snapshot, lane, epoch));
    const end = new Message(MessageType.snapshotEnd, lane, epoch);
    end.sequence = this.lastSequence;
    end.mark = this.retained.releasedSequence;
    this.send(logger, end);
    for (const batch of this.retained.after(0)) this.send(logger, batch);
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
