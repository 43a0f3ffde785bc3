// Imported only for `stateTransfer: external`.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { createClient, ErrorReply, RESP_TYPES } from '@redis/client';
import { within } from '../clock.ts';
import { causeOf, RunError } from '../errors.ts';
import type { StoreSpec } from '../notes.ts';
import { withoutCredentials } from '../store-url.ts';

const ANSWER_TIMEOUT_MS: number = 5000;
/** The waits before each try to connect again. */
const RECONNECT_DELAYS_MS: readonly number[] = [0, 100, 400];
const EXPIRY_SECONDS: number = 600;

/** Each value is a delta as the wire has it, with its clock in bytes 4 to 11. */
const WRITE_UNLESS_LATER: string = `
for index, key in ipairs(KEYS) do
  local held = redis.call('GETRANGE', key, 4, 11)
  if #held < 8 or struct.unpack('<d', held) < struct.unpack('<d', ARGV[index], 5) then
    redis.call('SET', key, ARGV[index], 'EX', ${EXPIRY_SECONDS})
  end
end`;

/** Commands are pipelined: none waits for the answer to another. */
export interface Redis {
  write(keys: string[], deltas: Buffer[]): Promise<unknown>;
  read(keys: string[]): Promise<(Buffer | null)[]>;
  close(): void;
}

type Command = (string | Buffer)[];

const AS_BYTES = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };

/** One connection, which is never made again. */
interface Connection {
  send<Reply>(command: Command): Promise<Reply>;
  close(): void;
}

/** Resolves once the server has answered `probes`. `onClose` follows only after that, and not on `close`. */
async function connect(url: string, probes: Command[], onClose: () => void): Promise<Connection> {
  const client = createClient({ url, socket: { reconnectStrategy: false, connectTimeout: ANSWER_TIMEOUT_MS } });
  let isUp = false;
  const connection: Connection = {
    // A proxy may forget an idle connection without a word to either end.
    send: (command) => within(ANSWER_TIMEOUT_MS, client.sendCommand(command, AS_BYTES), 'it does not answer'),
    close(): void {
      isUp = false;
      if (client.isOpen) client.destroy();
    },
  };
  client.on('error', () => {
    if (isUp) onClose();
    isUp = false;
  });
  try {
    const probed = client.connect().then(() => Promise.all(probes.map((probe) => client.sendCommand(probe))));
    await within(ANSWER_TIMEOUT_MS, probed, 'it does not answer');
  } catch (error) {
    connection.close();
    // A name with several addresses fails with one error for each.
    throw error instanceof AggregateError ? error.errors[0] : error;
  }
  isUp = true;
  return connection;
}

/** Servers and proxies close idle connections, so the store is lost only when no new one can be made. */
class Store implements Redis {
  private readonly spec: StoreSpec;
  private readonly onLoss: (cause: unknown) => void;
  private current: Promise<Connection> | undefined = undefined;
  private isClosed: boolean = false;

  constructor(spec: StoreSpec, onLoss: (cause: unknown) => void) {
    this.spec = spec;
    this.onLoss = onLoss;
  }

  async open(): Promise<void> {
    this.current = this.connect([this.writing(['probe'], [Buffer.alloc(16)]), this.reading(['probe'])]);
    await this.current;
  }

  write(keys: string[], deltas: Buffer[]): Promise<unknown> {
    return this.send(this.writing(keys, deltas));
  }

  read(keys: string[]): Promise<(Buffer | null)[]> {
    return this.send(this.reading(keys));
  }

  close(): void {
    this.isClosed = true;
    this.dropConnection();
  }

  private writing(keys: string[], deltas: Buffer[]): Command {
    return ['EVAL', WRITE_UNLESS_LATER, `${keys.length}`, ...this.named(keys), ...deltas];
  }

  private reading(keys: string[]): Command {
    return ['MGET', ...this.named(keys)];
  }

  private named(keys: string[]): string[] {
    return keys.map((key) => `${this.spec.prefix}:${key}`);
  }

  private async send<Reply>(command: Command): Promise<Reply> {
    const used = this.connected();
    const connection = await used;
    try {
      return await connection.send<Reply>(command);
    } catch (error) {
      if (error instanceof ErrorReply) throw error;
      if (this.current === used) this.dropConnection();
      // Each command can be repeated without harm.
      return (await this.connected()).send<Reply>(command);
    }
  }

  private connect(probes: Command[]): Promise<Connection> {
    return connect(this.spec.url, probes, () => {
      this.dropConnection();
      // At once, so that a store that has gone is noticed while nothing is asked of it.
      void this.connected();
    });
  }

  private connected(): Promise<Connection> {
    if (this.current !== undefined) return this.current;
    const next = this.reconnect();
    this.current = next;
    next.catch((error: unknown) => {
      if (this.current === next) this.current = undefined;
      if (!this.isClosed) this.onLoss(error);
    });
    return next;
  }

  private async reconnect(): Promise<Connection> {
    let failure: unknown = new Error('the connection was closed');
    for (const delayMs of RECONNECT_DELAYS_MS) {
      if (delayMs > 0) await delay(delayMs);
      if (this.isClosed) break;
      try {
        return await this.connect([this.reading(['probe'])]);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  private dropConnection(): void {
    this.current?.then(
      (connection) => connection.close(),
      () => {},
    );
    this.current = undefined;
  }
}

/** Resolves once the server has taken a write and a read. */
export async function connectRedis(spec: StoreSpec, onLoss: (error: RunError) => void): Promise<Redis> {
  const name = `the store at ${withoutCredentials(spec.url)}`;
  const store = new Store(spec, (cause) => onLoss(new RunError(`lost ${name}: ${causeOf(cause)}`)));
  await store.open().catch((error: unknown) => {
    throw new RunError(`cannot use ${name}: ${causeOf(error)}`);
  });
  return store;
}

/** Checks the store for a new run, and watches it until `close`. */
export async function openStore(url: string, onLoss: (error: RunError) => void): Promise<[StoreSpec, Redis]> {
  const spec = { url, prefix: `snf:${randomUUID()}` };
  return [spec, await connectRedis(spec, onLoss)];
}
