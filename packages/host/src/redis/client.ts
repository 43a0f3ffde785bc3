// Imported only for `stateTransfer: external`.
import { randomUUID } from 'node:crypto';
import { createClient, RESP_TYPES } from '@redis/client';
import { within } from '../clock.ts';
import { causeOf, RunError } from '../errors.ts';
import type { StoreSpec } from '../notes.ts';
import { withoutCredentials } from '../store-url.ts';

const CONNECT_TIMEOUT_MS: number = 5000;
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

/** Resolves once the server has taken a write and a read. A lost connection is not made again. */
export async function connectRedis({ url, prefix }: StoreSpec, onLoss: (error: RunError) => void): Promise<Redis> {
  const name = `the store at ${withoutCredentials(url)}`;
  const client = createClient({ url, socket: { reconnectStrategy: false, connectTimeout: CONNECT_TIMEOUT_MS } });
  const asBytes = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };
  const named = (keys: string[]): string[] => keys.map((key) => `${prefix}:${key}`);
  let isUp = false;
  const redis: Redis = {
    write: (keys, deltas) =>
      client.sendCommand(['EVAL', WRITE_UNLESS_LATER, `${keys.length}`, ...named(keys), ...deltas]),
    read: (keys) => client.sendCommand<(Buffer | null)[]>(['MGET', ...named(keys)], asBytes),
    close(): void {
      isUp = false;
      if (client.isOpen) client.destroy();
    },
  };
  client.on('error', (error: unknown) => {
    if (isUp) onLoss(new RunError(`lost ${name}: ${causeOf(error)}`));
  });
  const probe = (): Promise<unknown> =>
    Promise.all([redis.write(['probe'], [Buffer.alloc(16)]), redis.read(['probe'])]);
  try {
    await within(CONNECT_TIMEOUT_MS, client.connect().then(probe), 'it does not answer');
  } catch (error) {
    redis.close();
    // A name with several addresses fails with one error for each.
    throw new RunError(`cannot use ${name}: ${causeOf(error instanceof AggregateError ? error.errors[0] : error)}`);
  }
  isUp = true;
  return redis;
}

/** Checks the store for a new run, and watches it until `close`. */
export async function openStore(url: string, onLoss: (error: RunError) => void): Promise<[StoreSpec, Redis]> {
  const spec = { url, prefix: `snf:${randomUUID()}` };
  return [spec, await connectRedis(spec, onLoss)];
}
