import {
  CLOCK_ONLY,
  Delta,
  LogType,
  type Message,
  type NodeId,
  type Send,
  Unit,
  type WorkerSettings,
  Writer,
  writeDelta,
} from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import { monotonicUs } from '../clock.ts';
import { causeOf } from '../errors.ts';
import type { StoreSpec } from '../notes.ts';
import type { Facilities } from '../program.ts';
import { connectRedis, type Redis } from './client.ts';

/** No process has this id. */
const STORE: NodeId = 2 ** 31 - 1;
const RETRY_MS: number = 1;
/** A write that is this much overdue has expired or been evicted. */
const PATIENCE_US: number = 1_000_000;

interface StoreLinkOptions {
  readonly writeIdleUs: number;
  /** To other units. */
  readonly send: Send;
  /** Hands states to this process's unit. */
  deliver(states: Message): void;
}

interface Read {
  readonly flow: number;
  readonly clock: number;
}

function keyOf({ lane, epoch }: Message, flow: number): string {
  return `${lane}:${epoch}:${flow}`;
}

/** Turns what a unit says to the external store into Redis commands. What Redis lacks is pulled from its unit. */
class StoreLink {
  private readonly redis: Redis;
  private readonly options: StoreLinkOptions;
  private readonly delta: Delta = new Delta();
  private readonly writer: Writer = new Writer();
  /** By lane. */
  private readonly epochs: number[] = [];
  private hasFailed: boolean = false;

  constructor(redis: Redis, options: StoreLinkOptions) {
    this.redis = redis;
    this.options = options;
  }

  /** Reads from before a barrier are given up. */
  noteEpoch({ lane, epoch }: Message): void {
    this.epochs[lane] = Math.max(this.epochs[lane] ?? 0, epoch);
  }

  handle(message: Message): void {
    const { delta } = this;
    const { buffer, byteOffset } = message.bytes;
    const reads: Read[] = [];
    const keys: string[] = [];
    const deltas: Buffer[] = [];
    for (let at = message.start; at < message.end; ) {
      const next = delta.read(message.view, at, message.end);
      if (message.type === LogType.pull) reads.push({ flow: delta.flow, clock: delta.clock });
      else {
        keys.push(keyOf(message, delta.flow));
        deltas.push(Buffer.from(buffer, byteOffset + at, next - at));
      }
      at = next;
    }
    if (keys.length > 0) this.redis.write(keys, deltas).catch((error: unknown) => this.fail(error));
    if (reads.length > 0) void this.read(message, reads, monotonicUs() + this.options.writeIdleUs + PATIENCE_US);
  }

  private async read(pull: Message, reads: Read[], giveUpUs: number): Promise<void> {
    const values = await this.redis.read(reads.map(({ flow }) => keyOf(pull, flow))).catch((error: unknown) => {
      this.fail(error);
      return [];
    });
    if (pull.epoch < this.epochs[pull.lane]) return;
    const { writer, options } = this;
    const missing = reads.filter((read, index) => !this.gather(read, values[index]));
    if (writer.length > 0) options.deliver(writer.take(LogType.states, pull.lane, pull.epoch));
    if (missing.length === 0) return;
    if (!this.hasFailed && monotonicUs() < giveUpUs) {
      setTimeout(() => this.read(pull, missing, giveUpUs), RETRY_MS);
      return;
    }
    for (const { flow, clock } of missing) writeDelta(writer, flow, clock, CLOCK_ONLY);
    const holder: NodeId = pull.mark;
    options.send(holder, writer.take(LogType.pull, pull.lane, pull.epoch));
  }

  /** Returns whether the value is late enough. */
  private gather({ clock }: Read, value: Buffer | null | undefined): boolean {
    if (!value) return false;
    this.delta.read(new DataView(value.buffer, value.byteOffset, value.length), 0, value.length);
    if (this.delta.clock < clock) return false;
    const at = this.writer.reserve(value.length);
    this.writer.bytes.set(value, at);
    return true;
  }

  private fail(error: unknown): void {
    if (!this.hasFailed)
      process.stderr.write(`snf: the store failed, so a unit pulls from its peers: ${causeOf(error)}\n`);
    this.hasFailed = true;
  }
}

/** A unit whose state moves through Redis. */
export async function storeUnit(
  spec: StoreSpec,
  settings: WorkerSettings,
  chain: Chain,
  host: Facilities,
): Promise<Unit> {
  // A lost connection fails the next command, and the link reports that.
  const redis = await connectRedis(spec, () => {});
  const link = new StoreLink(redis, {
    writeIdleUs: settings.pushIdleUs,
    send: host.send,
    deliver(states: Message): void {
      unit.handle(STORE, states, monotonicUs());
      host.wake();
    },
  });
  const send: Send = (to, message) => (to === STORE ? link.handle(message) : host.send(to, message));
  class StoreUnit extends Unit {
    override handle(from: NodeId, message: Message, nowUs: number): void {
      link.noteEpoch(message);
      super.handle(from, message, nowUs);
    }
  }
  const unit = new StoreUnit({ id: host.id, chain, settings: { ...settings, store: STORE }, send, pulse: host.pulse });
  return unit;
}
