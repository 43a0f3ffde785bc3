import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connectRedis } from '../src/redis/client.ts';

/** Enough of a server to have no keys. `fault` may take over a read of the key `flow`. */
async function startStore() {
  const sockets: Socket[] = [];
  const faults: ((socket: Socket) => void)[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (data) => {
      for (const [, command] of data.toString().matchAll(/\*\d+\r\n\$\d+\r\n(\w+)\r\n/g)) {
        const fault = data.includes('test:flow') ? faults.shift() : undefined;
        if (fault) fault(socket);
        else socket.write(command === 'MGET' ? '*1\r\n$-1\r\n' : '+OK\r\n');
      }
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const losses: string[] = [];
  const url = `redis://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const redis = await connectRedis({ url, prefix: 'test' }, ({ message }) => losses.push(message));
  function stop() {
    server.close();
    for (const socket of sockets) socket.destroy();
  }
  onTestFinished(() => {
    redis.close();
    stop();
  });
  return { redis, sockets, faults, losses, stop };
}

test.for(['end', 'resetAndDestroy'] as const)(
  'an idle connection may be closed with %s, again and again',
  async (how) => {
    const { redis, sockets, losses } = await startStore();
    for (let closed = 0; closed < 5; closed++) {
      sockets[closed][how]();
      await vi.waitFor(() => expect(sockets).toHaveLength(closed + 2), { timeout: 20_000, interval: 2 });
      expect(await redis.read(['flow'])).toEqual([null]);
    }
    expect(losses).toEqual([]);
  },
);

test('a command that crosses the close is sent again', async () => {
  const { redis, sockets, faults, losses } = await startStore();
  faults.push((socket) => socket.resetAndDestroy());
  expect(await redis.read(['flow'])).toEqual([null]);
  expect([sockets.length, losses]).toEqual([2, []]);
});

test('a connection that a proxy has silently forgotten is replaced', async () => {
  const { redis, sockets, faults, losses } = await startStore();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  faults.push(() => vi.advanceTimersByTime(5000));
  expect(await redis.read(['flow'])).toEqual([null]);
  expect([sockets.length, losses]).toEqual([2, []]);
});

test('a refusal is not repeated, and keeps the connection', async () => {
  const { redis, sockets, faults } = await startStore();
  faults.push((socket) => socket.write('-OOM no room\r\n'));
  await expect(redis.read(['flow'])).rejects.toThrow('OOM');
  expect(sockets).toHaveLength(1);
});

test('the store is lost when no new connection can be made', async () => {
  const { losses, stop } = await startStore();
  stop();
  await vi.waitFor(() => expect(losses).toEqual([expect.stringMatching(/^lost the store.*ECONNREFUSED/)]), 20_000);
});
