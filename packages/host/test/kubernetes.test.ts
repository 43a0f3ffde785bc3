import { lutimesSync, symlinkSync } from 'node:fs';
import { Fleet } from '@snf/core';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Budget, NO_EVICTION } from '../src/kubernetes/budget.ts';
import { watchConfig } from '../src/kubernetes/config-watch.ts';
import { Election } from '../src/kubernetes/election.ts';
import { labelOf } from '../src/kubernetes/labels.ts';
import { workerPod } from '../src/kubernetes/worker-pod.ts';
import { apiError, fakeApi, fakeLease, podOf } from './support/fake-api.ts';
import { scratch } from './support/scratch.ts';
import { passTimeUntil, until, useFakeClock } from './support/supervise.ts';

const TIMES = { retryMs: 2, renewMs: 5, giveUpMs: 150, durationMs: 300, yieldMs: 100 };

function leaseServer() {
  const server = fakeLease();
  const cutOff = new Set();
  function bid(name) {
    const reach = () => (cutOff.has(name) ? new Promise(() => {}) : Promise.resolve());
    const api = {
      readLease: () => reach().then(server.readLease),
      writeLease: (read, spec) => reach().then(() => server.writeLease(read, spec)),
    };
    return new Election(api, name, () => {}, TIMES);
  }
  return { bid, cutOff, server, holder: () => server.lease?.spec.holderIdentity };
}

describe('the election', () => {
  it('has one winner, and a higher term after it resigns', async () => {
    const { bid, holder } = leaseServer();
    const [a, b] = [bid('a'), bid('b')];
    const [first, second] = [a.win(), b.win()];
    expect(await first).toBe(0);
    expect(holder()).toBe('a');
    await a.resign();
    expect(holder()).not.toBe('a');
    expect(await second).toBe(1);
  });

  it('ends a leader that cannot renew before another wins', async () => {
    const { bid, cutOff } = leaseServer();
    const a = bid('a');
    await a.win();
    const gaveUp = vi.fn();
    void a.hold().then(gaveUp);
    cutOff.add('a');
    expect(await bid('b').win()).toBe(1);
    expect(gaveUp).toHaveBeenCalled();
  });

  it('keeps its leader and its terms when the Lease is deleted', async () => {
    useFakeClock();
    const { bid, server, holder } = leaseServer();
    const a = bid('a');
    a.noteTerm(6);
    void a.win().then(() => a.hold());
    await vi.advanceTimersByTimeAsync(400);
    const second = bid('b').win();
    await vi.advanceTimersByTimeAsync(10);
    server.lease = undefined;
    await vi.advanceTimersByTimeAsync(1000);
    expect(holder()).toBe('a');
    await a.resign();
    server.lease = undefined;
    await vi.advanceTimersByTimeAsync(1000);
    expect(await second).toBe(8);
  });

  it('is won by one that yields only if no other bids', async () => {
    useFakeClock();
    const { bid, holder } = leaseServer();
    const [near, apart] = [Object.assign(bid('near'), { yields: true }), bid('apart')];
    void near.win();
    await vi.advanceTimersByTimeAsync(50);
    expect(await apart.win()).toBe(0);
    await apart.resign();
    await vi.advanceTimersByTimeAsync(200);
    expect(holder()).toBe('near');
  });

  it('is not drawn out by yielding after a crash', async () => {
    useFakeClock();
    const { bid, holder } = leaseServer();
    await bid('crashed').win();
    void Object.assign(bid('near'), { yields: true }).win();
    await vi.advanceTimersByTimeAsync(TIMES.durationMs + TIMES.yieldMs / 2);
    expect(holder()).toBe('near');
  });
});

it('lets one worker be evicted, and the next only once the leader has vouched for the new ones', async () => {
  useFakeClock();
  const { api, state, refusals } = fakeApi();
  const warn = vi.fn();
  const budget = new Budget(api, 'edge', warn);
  const written = (...all) => until(() => expect(state.budgets).toEqual(all));
  budget.update([1, 2, 3, 4]);
  budget.vouch([1, 2, 3, 4]);
  await written(NO_EVICTION, 3);
  refusals.budget.push(apiError(500, 'etcd is away'));
  budget.update([1, 3, 4, 5]);
  budget.vouch([1, 2, 3, 4]);
  await passTimeUntil(() => {
    budget.update([1, 3, 4, 5]);
    expect(state.budgets).toEqual([NO_EVICTION, 3, NO_EVICTION]);
  });
  budget.vouch([1, 3, 4, 5]);
  await written(NO_EVICTION, 3, NO_EVICTION, 3);
  expect(warn.mock.calls).toEqual([['cannot write the PodDisruptionBudget: etcd is away']]);
});

it('has kubelet refresh the files after an upgrade, and tells once when they have come', async () => {
  const folder = scratch({});
  const link = `${folder}/..data`;
  symlinkSync(folder, link, 'junction');
  lutimesSync(link, 1, 1);
  useFakeClock();
  const { api, pods, state } = fakeApi([podOf('manager', {})]);
  const onChange = vi.fn();
  onTestFinished(watchConfig({ api, folder, podName: 'manager', warn: vi.fn(), onChange }));
  state.digest = 'second';
  await passTimeUntil(() => expect(labelOf(pods.get('manager'), 'digest')).toBe('second'));
  expect(onChange).not.toHaveBeenCalled();
  lutimesSync(link, new Date(), new Date());
  await vi.advanceTimersByTimeAsync(10_000);
  expect(onChange).toHaveBeenCalledTimes(1);
});

it("keeps a logger's pod away from its unit's node", () => {
  const template = { metadata: { name: 'edge' }, spec: { containers: [{ name: 'snf' }] } };
  const unit = workerPod(template, { role: 'unit', unit: 7, ticket: { id: 7 } }, 'x');
  const other = workerPod(template, { role: 'unit', unit: 9, ticket: { id: 9 } }, 'x');
  const logger = workerPod(template, { role: 'logger', unit: 7, ticket: { id: 8 } }, 'x');
  const [{ podAffinityTerm }] = logger.spec.affinity.podAntiAffinity.preferredDuringSchedulingIgnoredDuringExecution;
  expect(unit.metadata.labels).toMatchObject(podAffinityTerm.labelSelector.matchLabels);
  expect(other.metadata.labels).not.toMatchObject(podAffinityTerm.labelSelector.matchLabels);
});

it('adopts whole, loggerless and dead groups, and stops none before its user has spoken', () => {
  const launcher = { start: vi.fn(), stop: vi.fn() };
  const send = vi.fn();
  let lastId = 10;
  const limits = { min: 1, max: 8, spare: 0 };
  const fleet = new Fleet({ limits, loggers: 1, launcher, send, newId: () => ++lastId });
  const survivor = (id, unit) => ({ id, unit, address: `pod-${id}` });
  fleet.addUser(99);
  fleet.adopt([survivor(2, 1), survivor(1, 1), survivor(3, 3), survivor(6, 5)], 40, 0);
  fleet.flush(0);
  expect(send.mock.lastCall[1].control).toMatchObject({
    version: 41,
    units: [
      { id: 1, address: 'pod-1', status: 'ready', loggers: [{ id: 2 }] },
      { id: 3, status: 'ready', loggers: [] },
      { id: 5, status: 'dead', loggers: [{ id: 6 }] },
    ],
  });
  expect(launcher.start.mock.calls).toEqual([[11, 'logger', 3]]);
  for (const nowUs of [1e6, 2e6]) fleet.flush(nowUs);
  expect(launcher.stop).not.toHaveBeenCalled();
});
