import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { answer, hello, SECRET_BYTES } from '../src/handshake.ts';
import { secretFromKeyFile } from '../src/kubernetes/environment.ts';
import { rehearseLinkLoss } from '../src/link-rehearsal.ts';
import { Mesh } from '../src/mesh.ts';
import { noteMessage, noteOf } from '../src/notes.ts';
import { Tls } from '../src/tls.ts';
import { scratch } from './support/scratch.ts';

const KEY = Buffer.alloc(SECRET_BYTES, 'right key');
const OTHER_KEY = Buffer.alloc(SECRET_BYTES, 'wrong key');
const OVER_TCP = { host: '127.0.0.1' };

const until = (check: () => unknown) => vi.waitFor(check, { timeout: 10_000, interval: 5 });
const portOf = (address: string) => Number(address.split(':').at(-1));

function peer(id: number, alwaysTls: boolean, key = KEY) {
  const seen = { texts: [] as string[], refusals: [] as string[], down: [] as number[] };
  const mesh = new Mesh(
    id,
    key,
    {
      handle(_from, message) {
        const note = noteOf(message);
        if (note?.type === 'private') seen.texts.push(note.body.message);
      },
      handleLinkDown: (other) => seen.down.push(other),
      handleRefusal: (address, cause) => seen.refusals.push(`${address} ${cause}`),
      idle() {},
    },
    { alwaysTls },
  );
  onTestFinished(() => mesh.close());
  return {
    ...seen,
    mesh,
    say: (to: number, message: string) => mesh.send(to, noteMessage({ type: 'private', body: { message } })),
  };
}

async function serve(accept: (socket: Socket) => void) {
  const server = createServer((socket) => accept(socket.on('error', () => {}))).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function recordingProxy(target: string) {
  const chunks: Buffer[] = [];
  const address = await serve((near) => {
    const far = connect(portOf(target), '127.0.0.1').on('error', () => {});
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) socket.on('data', (chunk: Buffer) => chunks.push(chunk));
  });
  return { address, recorded: () => Buffer.concat(chunks) };
}

describe.for([false, true])('with TLS %s', (isTls) => {
  it('carries messages both ways in order, readable on the way only without TLS', async () => {
    const [a, b] = [peer(1, isTls), peer(2, isTls)];
    const proxy = await recordingProxy(await b.mesh.listen(OVER_TCP));
    a.mesh.learn(2, proxy.address);
    const texts = ['first words', 'long'.repeat(100_000), 'last words'];
    for (const text of texts) a.say(2, text);
    await until(() => expect(b.texts).toEqual(texts));
    b.say(1, 'the reply');
    await until(() => expect(a.texts).toEqual(['the reply']));
    for (const clear of [KEY, 'first words', 'the reply']) expect(proxy.recorded().includes(clear)).toBe(!isTls);
    b.mesh.close();
    await until(() => expect(a.down).toEqual([2]));
    expect([...a.refusals, ...b.refusals]).toEqual([]);
  });

  it('keeps small messages whole and in order when they overfill the socket', async () => {
    const [a, b] = [peer(1, isTls), peer(2, isTls)];
    a.mesh.learn(2, await b.mesh.listen());
    const texts = ['open'];
    a.say(2, texts[0]);
    await until(() => expect(b.texts).toEqual(texts));
    while (a.mesh.unsentBytes(2) < 100_000) {
      texts.push(`${texts.length}`.padEnd(1777, '.'));
      a.say(2, texts.at(-1));
    }
    await until(() => expect(b.texts.length).toBe(texts.length));
    expect(b.texts).toEqual(texts);
  });

  it('refuses another key, and both ends say so', async () => {
    const [a, b] = [peer(1, isTls, OTHER_KEY), peer(2, isTls)];
    const address = await b.mesh.listen(OVER_TCP);
    a.mesh.learn(2, address);
    a.say(2, 'unheard');
    await until(() => expect([a.down, b.refusals.length]).toEqual([[2], 1]));
    expect(a.refusals).toEqual([`${address} it does not hold the same key`]);
    expect(b.refusals[0]).toMatch(/^127\.0\.0\.1:\d+ it does not hold the same key$/);
    expect([b.texts, b.down]).toEqual([[], []]);
  });

  it('refuses a caller of another version, and tells it ours', async () => {
    const b = peer(2, isTls);
    const port = portOf(await b.mesh.listen(OVER_TCP));
    const socket = isTls ? new Tls(KEY).connect('127.0.0.1', port) : connect(port, '127.0.0.1');
    socket.write(hello(1, 2, KEY).fill(99, 3, 4));
    expect(Buffer.concat(await socket.toArray())).toEqual(answer('version'));
    expect(b.refusals).toEqual([expect.stringContaining('it speaks protocol version 99, and we speak 1')]);
  });

  it('refuses a listener of another version', async () => {
    const a = peer(1, isTls);
    const newer = answer('version').fill(99, 3, 4);
    const open = (raw: Socket) => (isTls ? new Tls(KEY).accept(raw).on('error', () => {}) : raw);
    a.mesh.learn(2, await serve((raw) => open(raw).resume().write(newer)));
    a.say(2, 'unheard');
    await until(() => expect(a.down).toEqual([2]));
    expect(a.refusals).toEqual([expect.stringContaining('it speaks protocol version 99, and we speak 1')]);
  });
});

it('refuses a plain peer where TLS is due, even with the key', async () => {
  const [a, b] = [peer(1, false), peer(2, true)];
  a.mesh.learn(2, await b.mesh.listen());
  a.say(2, 'unheard');
  await until(() => expect(a.down).toEqual([2]));
  for (const { refusals } of [a, b]) expect(refusals).toEqual([expect.stringContaining('must use TLS')]);
  expect(b.texts).toEqual([]);
});

it.runIf(process.platform === 'linux')('advertises the host that it was given', async () => {
  expect(await peer(1, false).mesh.listen({ host: '127.0.0.2' })).toMatch(/^127\.0\.0\.2:\d+$/);
});

it.runIf(process.platform === 'linux')('links the processes of one machine by a named socket', async () => {
  const [a, b, stranger] = [peer(1, false), peer(2, false), peer(3, false, OTHER_KEY)];
  const address = await b.mesh.listen();
  expect(address).toMatch(/^@snf-/);
  const texts = ['first words', 'long'.repeat(1_000_000), 'last words'];
  for (const each of [a, stranger]) each.mesh.learn(2, address);
  stranger.say(2, 'unheard');
  for (const text of texts) a.say(2, text);
  await until(() => expect([b.texts.length, stranger.down]).toEqual([3, [2]]));
  for (const text of b.texts) b.say(1, text);
  await until(() => expect(a.texts).toEqual(texts));
  expect(b.refusals).toEqual([`${address} it does not hold the same key`]);
  a.mesh.close();
  await until(() => expect(b.down).toEqual([1]));
});

it('rehearses the loss of a link, and leaves no socket open', async () => {
  const open = () => process.getActiveResourcesInfo().filter((name) => /Pipe|TCP/.test(name)).length;
  const before = open();
  await rehearseLinkLoss();
  await until(() => expect(open()).toBeLessThanOrEqual(before));
});

it('uses TLS for a name', async () => {
  const [a, b] = [peer(1, false), peer(2, false)];
  const proxy = await recordingProxy(await b.mesh.listen(OVER_TCP));
  a.mesh.learn(2, `localhost:${portOf(proxy.address)}`);
  a.say(2, 'some words');
  await until(() => expect(b.texts).toEqual(['some words']));
  expect(proxy.recorded().includes(KEY)).toBe(false);
});

it('makes a secret of a key file, or says what is wrong with it', () => {
  const key = '0123456789abcdef';
  const folder = scratch({ bare: key, line: `${key}\r\n`, other: `${key}0`, short: `${key.slice(1)}\n` });
  const read = (name: string) => secretFromKeyFile(join(folder, name));
  expect(read('bare')).toHaveLength(SECRET_BYTES);
  expect(read('line')).toEqual(read('bare'));
  expect(read('other')).not.toEqual(read('bare'));
  expect(() => read('short')).toThrow(/short has 15 bytes, and needs at least 16/);
  expect(() => read('absent')).toThrow(/cannot read the key file .*absent: no such file/);
});
