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

interface Read {
  readonly flow: number;
  readonly clock: number;
}

function keyOf({ lane, epoch }: Message, flow: number): string {
  return `${lane}:${epoch}:${flow}`;
}

/** A unit whose state moves through Redis. What Redis lacks is pulled from the unit that holds it. */
class StoreUnit extends Unit {
  private readonly redis: Redis;
  private readonly host: Facilities;
  private readonly writeIdleUs: number;
  private readonly delta: Delta = new Delta();
  private readonly writer: Writer = new Writer();
  /** By lane. */
  private readonly epochs: number[] = [];
  private hasFailed: boolean = false;

  constructor(redis: Redis, settings: WorkerSettings, chain: Chain, host: Facilities) {
    const send: Send = (to, message) => (to === STORE ? this.toRedis(message) : host.send(to, message));
    super({ id: host.id, chain, settings: { ...settings, store: STORE }, send, stopwatch: host.stopwatch });
    this.redis = redis;
    this.host = host;
    this.writeIdleUs = settings.pushIdleUs;
  }

  override handle(from: NodeId, message: Message, nowUs: number): void {
    // Reads from before a barrier are given up.
    this.epochs[message.lane] = Math.max(this.epochs[message.lane] ?? 0, message.epoch);
    super.handle(from, message, nowUs);
  }

  private toRedis(message: Message): void {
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
    if (reads.length > 0) void this.read(message, reads, monotonicUs() + this.writeIdleUs + PATIENCE_US);
  }

  private async read(pull: Message, reads: Read[], giveUpUs: number): Promise<void> {
    const values = await this.redis.read(reads.map(({ flow }) => keyOf(pull, flow))).catch((error: unknown) => {
      this.fail(error);
      return [];
    });
    if (pull.epoch < this.epochs[pull.lane]) return;
    const { writer, host } = this;
    const missing = reads.filter((read, index) => !this.gather(read, values[index]));
    if (writer.length > 0) {
      this.handle(STORE, writer.take(LogType.states, pull.lane, pull.epoch), monotonicUs());
      host.wake();
    }
    if (missing.length === 0) return;
    if (!this.hasFailed && monotonicUs() < giveUpUs) {
      setTimeout(() => this.read(pull, missing, giveUpUs), RETRY_MS);
      return;
    }
    for (const { flow, clock } of missing) writeDelta(writer, flow, clock, CLOCK_ONLY);
    const holder: NodeId = pull.mark;
    host.send(holder, writer.take(LogType.pull, pull.lane, pull.epoch));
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

export async function storeUnit(
  spec: StoreSpec,
  settings: WorkerSettings,
  chain: Chain,
  host: Facilities,
): Promise<Unit> {
  // A lost store fails the next command, which is reported.
  return new StoreUnit(await connectRedis(spec, () => {}), settings, chain, host);
}
