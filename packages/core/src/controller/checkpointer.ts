import { CLOCK_ONLY, Delta, GONE, LogType, writeDelta } from '@snf/ft/internal';
import type { NodeId } from '../wire/control.ts';
import type { Message, Send } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';
import type { Sender } from './sender.ts';
import type { UnitTable } from './unit-table.ts';

/** How many flows are asked for at once, so that traffic goes on beside them. */
const FETCHED_FLOWS: number = 8192;

/** Takes a checkpoint's deltas. Of those that name one flow and are not CLOCK_ONLY, the last counts. */
export interface CheckpointSink {
  readonly hasRoom: boolean;
  write(deltas: Uint8Array): void;
}

export interface CheckpointerOptions {
  readonly lane: number;
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly send: Send;
}

interface Round {
  readonly sink: CheckpointSink;
  /** 1 for each flow that had changed when it began. */
  readonly due: Uint8Array;
  nextDue: number;
  /** The flows that have ended since it began. It may hold a later flow with the same key, so it says so at its end. */
  readonly ended: number[];
  /** The flows that must be asked for again. */
  readonly again: number[];
  /** How much more it may sweep. Each byte of a change adds one, so that a sweep keeps up with the changes. */
  sweepBytes: number;
  isSweeping: boolean;
}

/**
 * Copies the flows that have changed from their loggers, while traffic goes on. Only the controller knows whether a
 * flow that a logger lacks has ended or has moved, so it asks for each flow by name, and again until it has it.
 */
export class Checkpointer {
  private readonly options: CheckpointerOptions;
  private readonly writer: Writer = new Writer();
  private readonly delta: Delta = new Delta();
  /** By logger, the flows that it has been asked for. */
  private readonly asked: Map<NodeId, number[]> = new Map();
  private changed: Uint8Array = new Uint8Array(0);
  private isChanged: boolean = false;
  /** The next flow to copy even if it has not changed. */
  private nextSwept: number = Infinity;
  private round: Round | undefined = undefined;

  constructor(options: CheckpointerOptions) {
    this.options = options;
  }

  get hasChanges(): boolean {
    return this.isChanged;
  }

  get isSweeping(): boolean {
    return this.nextSwept !== Infinity;
  }

  get isDone(): boolean {
    return this.round === undefined;
  }

  /** How many flows have state. */
  get flows(): number {
    return this.options.table.all.reduce((sum, { homed }) => sum + homed, 0);
  }

  /** Released work has made, changed or ended the flow's state. */
  mark(flow: number, hasEnded: boolean): void {
    if (hasEnded) this.round?.ended.push(flow);
    if (flow >= this.changed.length) {
      const larger = new Uint8Array(2 * flow + 1);
      larger.set(this.changed);
      this.changed = larger;
    }
    this.changed[flow] = 1;
    this.isChanged = true;
  }

  /** The next rounds also copy every other flow, after which what came before them is no longer needed. */
  startSweep(): void {
    this.nextSwept = 0;
  }

  /** The round is done once the sink has every change that was marked by now. */
  begin(sink: CheckpointSink, sweepBytes: number): void {
    this.round = { sink, due: this.changed, nextDue: 0, ended: [], again: [], sweepBytes, isSweeping: false };
    this.changed = new Uint8Array(this.changed.length);
    this.isChanged = false;
  }

  /** Only a new sweep makes up for what the round had not copied. */
  cancel(): void {
    this.round = undefined;
  }

  handleFetched(logger: NodeId, { bytes, view, start, end }: Message): void {
    const { round, delta } = this;
    const asked = this.asked.get(logger);
    this.asked.delete(logger);
    if (round === undefined || asked === undefined) return;
    let answered = 0;
    for (let at = start; at < end; answered++) {
      at = delta.read(view, at, end);
      if (delta.length < 0) round.again.push(delta.flow);
    }
    round.again.push(...asked.slice(answered));
    round.sweepBytes += round.isSweeping ? start - end : end - start;
    round.sink.write(bytes.subarray(start, end));
  }

  proceed(): void {
    const { round } = this;
    if (round === undefined) return;
    for (const [logger, flows] of this.asked) {
      if (this.options.table.entryOf(logger) !== undefined) continue;
      this.asked.delete(logger);
      round.again.push(...flows);
    }
    while (this.asked.size === 0 && round.sink.hasRoom) {
      const flows = this.nextFlows(round);
      if (flows.length === 0) {
        this.writeGone(round.sink, round.ended);
        this.round = undefined;
        return;
      }
      this.ask(round, flows);
      // Their units wait for a logger.
      if (round.again.length > 0) return;
    }
  }

  private nextFlows(round: Round): number[] {
    const { sender } = this.options;
    const { due } = round;
    const flows = round.again.splice(0);
    while (flows.length < FETCHED_FLOWS && round.nextDue < due.length) {
      const flow = due.indexOf(1, round.nextDue);
      round.nextDue = flow < 0 ? due.length : flow + 1;
      if (flow >= 0) flows.push(flow);
    }
    if (flows.length > 0 || round.sweepBytes <= 0) return flows;
    round.isSweeping = true;
    for (; flows.length < FETCHED_FLOWS && this.nextSwept < sender.flows.end; this.nextSwept++) {
      const flow = this.nextSwept;
      if (!(flow < due.length && due[flow] === 1) && sender.homeUnit(flow) !== undefined) flows.push(flow);
    }
    if (this.nextSwept >= sender.flows.end) this.nextSwept = Infinity;
    return flows;
  }

  private writeGone(sink: CheckpointSink, flows: readonly number[]): void {
    for (const flow of flows) writeDelta(this.writer, flow, 0, GONE);
    const { bytes, start, end } = this.writer.take(LogType.fetched, this.options.lane, 0);
    if (end > start) sink.write(bytes.subarray(start, end));
  }

  private ask(round: Round, flows: readonly number[]): void {
    const { writer } = this;
    const { lane, table, sender, send } = this.options;
    const byUnit: number[][] = table.byIndex.map(() => []);
    const gone: number[] = [];
    for (const flow of flows) {
      const home = sender.homeUnit(flow);
      (home === undefined ? gone : byUnit[home.index]).push(flow);
    }
    this.writeGone(round.sink, gone);
    for (const { index, loggers, egress } of table.all) {
      const logger = loggers.find(({ id }) => !egress.latecomers.has(id));
      if (logger === undefined) round.again.push(...byUnit[index]);
      else if (byUnit[index].length > 0) {
        for (const flow of byUnit[index]) writeDelta(writer, flow, 0, CLOCK_ONLY);
        this.asked.set(logger.id, byUnit[index]);
        send(logger.id, writer.take(LogType.fetch, lane, table.epoch));
      }
    }
  }
}
