import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createApi } from '../src/kubernetes/api.ts';
import { Election } from '../src/kubernetes/election.ts';
import { podOf } from './support/fake-api.ts';
import { until, useFakeClock } from './support/supervise.ts';

const OWNER = { apiVersion: 'v1', kind: 'ConfigMap', name: 'edge-worker', uid: 'u1', controller: true };

/** A server on loopback whose answers the test gives, one request at a time. */
async function apiServer() {
  useFakeClock();
  const waiting = [];
  const server = createServer(async (request, response) => {
    if (request.url.endsWith('/configmaps/edge-worker')) return response.end('{"metadata":{"uid":"u1"}}');
    const { pathname, searchParams } = new URL(request.url, 'http://api');
    waiting.push({
      line: `${request.method} ${pathname.split('/snf/')[1]}`,
      query: Object.fromEntries(searchParams),
      body: await json(request).catch(() => undefined),
      atMs: performance.now(),
      response,
      answer: (body, status = 200, headers = {}) => response.writeHead(status, headers).end(JSON.stringify(body)),
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const api = createApi({ url, authorize: async () => {} }, { namespace: 'snf', release: 'edge', lease: 'edge' });
  /** `stepMs` pass between two looks. */
  const next = (stepMs = 0) =>
    until(() => {
      if (waiting.length === 0) vi.advanceTimersByTime(stepMs);
      expect(waiting).not.toEqual([]);
      return waiting.shift();
    });
  async function watch() {
    const errors = [];
    const opening = api.watchPods('a=b', vi.fn(), (error) => errors.push(error.message));
    (await next()).answer(listOf('a'));
    const pods = await opening;
    onTestFinished(() => pods.stop());
    return { pods, errors, names: () => pods.list().map(({ metadata }) => metadata.name) };
  }
  return { api, next, watch, waiting };
}

const listOf = (...names) => ({ metadata: { resourceVersion: '5' }, items: names.map((name) => podOf(name, {})) });

describe('calls to the API server', () => {
  it.each([
    ['readLease', []],
    ['writeLease', [{}, {}]],
    ['createPod', [{}]],
    ['deletePod', ['a']],
    ['labelPod', ['a', {}]],
    ['applyBudget', [{}]],
  ])('%s gives up on an answer that stops halfway', async (name, args) => {
    const { api, next } = await apiServer();
    const outcome = api[name](...args).catch((error) => error.message);
    (await next()).response.write('{');
    vi.advanceTimersByTime(12_000);
    expect(await outcome).toMatch(/^no answer within \d+ s$/);
  });

  it('let a standby win after a GET that is never answered, by making the Lease', async () => {
    const { api, next } = await apiServer();
    const onError = vi.fn();
    const won = new Election(api, 'a', onError).win();
    await next();
    (await next(250)).answer({}, 404);
    const made = await next();
    expect(made).toMatchObject({
      line: 'POST leases',
      body: { metadata: { name: 'edge', ownerReferences: [OWNER] }, spec: { holderIdentity: 'a' } },
    });
    made.answer({}, 201);
    expect(await won).toBe(0);
    expect(onError.mock.calls).toEqual([[new Error('no answer within 3 s')]]);
  });

  it('give a pod the controller that kubectl drain asks for', async () => {
    const { api, next } = await apiServer();
    const created = api.createPod({ metadata: { name: 'a' } });
    const { body, answer } = await next();
    answer({}, 201);
    await created;
    expect(body.metadata).toEqual({ name: 'a', ownerReferences: [OWNER] });
  });

  it('wait out a Retry-After, which does not hold up the Lease', async () => {
    const { api, next } = await apiServer();
    const refused = api.deletePod('a').catch((error) => error.message);
    (await next()).answer({ message: 'too many requests' }, 429, { 'retry-after': '20' });
    expect(await refused).toBe('too many requests');
    vi.advanceTimersByTime(15_000);
    await expect(api.deletePod('b')).rejects.toThrow('too many requests');
    for (const [call, line] of [
      [() => api.readLease(), 'GET leases/edge'],
      [() => api.deletePod('c'), 'DELETE pods/c'],
    ]) {
      const done = call();
      const request = await next();
      request.answer({});
      await done;
      expect(request.line).toBe(line);
      vi.advanceTimersByTime(5000);
    }
  });
});

describe('the watch of pods', () => {
  it('follows events, however they are cut, and goes on from the last one', async () => {
    const { next, watch } = await apiServer();
    const { names, errors } = await watch();
    const { response, query } = await next();
    expect(query).toMatchObject({ watch: 'true', resourceVersion: '5', labelSelector: 'a=b' });
    response.write(`${JSON.stringify({ type: 'ADDED', object: podOf('b', {}) })}\n{"type":"DEL`);
    await until(() => expect(names()).toEqual(['a', 'b']));
    vi.advanceTimersByTime(30_000);
    response.end('ETED","object":{"metadata":{"name":"a","resourceVersion":"9"}}}\n');
    expect((await next()).query.resourceVersion).toBe('9');
    expect([names(), errors]).toEqual([['b'], []]);
  });

  it.each([
    ['an error event', ({ response }) => response.end('{"type":"ERROR","object":{"code":500,"message":"x"}}\n')],
    ['an expired version', ({ answer }) => answer({}, 410)],
    ['an empty answer', ({ response }) => response.end()],
    ['a broken connection', ({ response }) => response.destroy()],
  ])('waits longer and longer after %s, and lists again', async (_, fail) => {
    const { next, watch } = await apiServer();
    const { pods, names } = await watch();
    for (const leastMs of [500, 1000, 2000]) {
      const watching = await next();
      fail(watching);
      await until(() => expect(pods.isCurrent).toBe(false));
      const list = await next(250);
      expect(list.atMs - watching.atMs).toBeGreaterThanOrEqual(leastMs);
      list.answer(listOf(`${leastMs}`));
      await until(() => expect(names()).toEqual([`${leastMs}`]));
    }
  });

  it('notices a connection that has gone silent', async () => {
    const { next, watch } = await apiServer();
    const { errors } = await watch();
    (await next()).response.flushHeaders();
    vi.advanceTimersByTime(42_000);
    await until(() => expect(errors).toEqual(['no answer within 42 s']));
  });

  it('tries a throttled first list again when it is told to', async () => {
    const { api, next } = await apiServer();
    const opening = api.watchPods('a=b', vi.fn(), vi.fn());
    const first = await next();
    first.answer({}, 429, { 'retry-after': '9' });
    const second = await next(500);
    second.answer(listOf());
    (await opening).stop();
    expect(second.atMs - first.atMs).toBeGreaterThanOrEqual(9000);
  });
});
