import { FLEET, Logger, Unit, workerSettings } from '@snf/core';
import { monotonicUs, REHEARSAL_LANES } from '@snf/host';
import { rehearsalChain } from '@snf/runtime/internal';
import { Rehearsal } from '@snf/service/rehearsal';
import { expect, test } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { rehearseRecovery } from '../src/run/rehearse-recovery.ts';

const [CONTROLLER, UNIT, LOGGER] = [1, 2, 3];

async function stage(kind: string, base = {}) {
  const plan = await loadPlan({ sets: [], base: { ...base, nf: [] } });
  const chain = rehearsalChain();
  const settings = workerSettings(plan, false);
  const roles = new Map();
  const lanes = new Set();
  const receivers = new Set();
  const flush = (role) => role.flush(monotonicUs());
  const sender = (from) => (to, message) => {
    lanes.add(message.lane);
    receivers.add(to);
    if (to === FLEET || !roles.has(to)) return;
    setImmediate(() => {
      roles.get(to).handle(from, message, monotonicUs());
      flush(roles.get(to));
    });
  };
  roles.set(UNIT, new Unit({ id: UNIT, chain, settings, send: sender(UNIT) }));
  roles.set(LOGGER, new Logger({ id: LOGGER, settings, send: sender(LOGGER) }));
  const host = {
    send: sender(CONTROLLER),
    addUnderstudy(_lane, { role }) {
      roles.set(CONTROLLER, role);
      return { wake: () => setImmediate(() => flush(role)), close() {} };
    },
  };
  const loggers = settings.loggers === 0 ? [] : [{ id: LOGGER, address: '' }];
  const real = { packetsIn: 0, units: [{ id: UNIT, address: '', loggers }] };
  const rehearsal = new Rehearsal({ host, settings: plan, chain, lane: 1, ingress: { kind }, real });
  return { rehearsal, real, lanes, receivers, controller: () => roles.get(CONTROLLER) };
}

test.for([
  ['tun', {}],
  ['vxlan', { recovery: 'none', stateTransfer: 'reactive', units: { capacity: '1Gbps' } }],
])('a rehearsal for %s sends its packets round a unit, on a lane of its own', async ([kind, base]) => {
  const { rehearsal, lanes, controller } = await stage(kind, base);
  await rehearsal.run(200);
  expect([rehearsal.passed, [...lanes]]).toEqual([200, [REHEARSAL_LANES + 1]]);
  expect(controller().pipeline.summary('serve')).toMatchObject({ flows: 48, packets: { in: 200 } });
});

test('a rehearsal reports nothing to the real fleet', async () => {
  const { rehearsal, receivers, controller } = await stage('tun');
  await rehearsal.run(20);
  controller().handleLinkDown(UNIT, monotonicUs());
  expect([receivers.has(UNIT), receivers.has(FLEET)]).toEqual([true, false]);
});

test('a rehearsed recovery replays packets', async () => {
  const [{ role, replayed }] = await rehearseRecovery();
  expect([role, replayed > 0]).toEqual(['unit', true]);
});

test('a rehearsal gives way to real traffic', async () => {
  const { rehearsal, real } = await stage('tun');
  const passedAtLooks = [];
  const look = () => (passedAtLooks.length < 6 ? passedAtLooks.push(rehearsal.passed) : 6);
  Object.defineProperty(real, 'packetsIn', { get: look });
  await rehearsal.run(40);
  expect([passedAtLooks, rehearsal.passed]).toEqual([[0, 0, 0, 0, 0, 0], 40]);
});
