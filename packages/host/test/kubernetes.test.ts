import { Fleet } from '@snf/core';
import { describe, expect, it, vi } from 'vitest';
import { Election } from '../src/kubernetes/election.ts';
import { workerPod } from '../src/kubernetes/pod-launcher.ts';

const TIMES = { retryMs: 2, renewMs: 5, giveUpMs: 150, durationMs: 300 };

function leaseServer() {
  let lease = { metadata: { resourceVersion: '0' } };
  const cutOff = new Set();
  function bid(name) {
    const reach = () => (cutOff.has(name) ? new Promise(() => {}) : Promise.resolve());
    const api = {
      readLease: () => reach().then(() => lease),
      async replaceLease(next) {
        await reach();
        if (next.metadata.resourceVersion !== lease.metadata.resourceVersion) throw { code: 409 };
        lease = { ...next, metadata: { resourceVersion: `${Number(lease.metadata.resourceVersion) + 1}` } };
        return lease;
      },
    };
    return new Election(api, name, () => {}, TIMES);
  }
  return { bid, cutOff, holder: () => lease.spec?.holderIdentity };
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
