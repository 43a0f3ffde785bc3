import { LogType, MessageType, NewestCopies } from '@snf/core';
import { expect, test } from 'vitest';
import { Failover } from './support/failover.ts';
import { makeSettings } from './support/fixtures.ts';

const packetsOf = (flows: number[]) => flows.map((flow, index) => ({ flow, atUs: index * 10 }));
const range = (length: number) => Array.from({ length }, (_, index) => index);

test.each([
  ['no fault', undefined],
  ['a unit that dies as the flows reach it', 'unit'],
  ['a logger that dies as the flows reach it', 'logger'],
])('saved flows go on with their ports and state on more units, after %s', (_, victim) => {
  const flows = range(40);
  const first = new Failover({ packets: packetsOf(flows), settings: makeSettings(), saved: new NewestCopies() });
  expect(first.judge().violations).toEqual([]);

  let hasStruck = false;
  function delivering(_from, to, { type, start, end }) {
    if (hasStruck || to.kind !== victim || end === start || (type !== MessageType.work && type !== LogType.log)) return;
    hasStruck = true;
    second.machines.soon(() => second.machines.crash(to, () => 0));
  }
  const second = new Failover({
    packets: packetsOf(flows.toReversed()),
    settings: makeSettings({ units: { min: 3 } }),
    saved: first.checkpoints?.saved,
    observers: [{ delivering }],
  });
  const { violations, summary } = second.judge();
  expect(violations).toEqual([]);
  expect(summary.flows).toBe(0);
  expect(summary.recoveries.map(({ role }) => role)).toEqual(victim === undefined ? [] : [victim]);
  for (const { flow, release } of second.passages) {
    const before = first.passages[flow].release;
    expect(release?.port).toBe(before?.port);
    expect(release?.updates.slice(0, before?.updates.length)).toEqual(before?.updates);
  }
});

test.each([
  ['its logger lives', false],
  ['its logger was replaced too late to hear from it', true],
])('a successor knows whether a dead unit left its state, when %s', (_, isLost) => {
  let hasStruck = false;
  function delivered() {
    if (hasStruck || run.passages[0]?.release === undefined) return;
    hasStruck = true;
    const { machines, agenda, leader } = run;
    if (isLost) machines.soon(() => machines.crash(machines.running('logger')[0]));
    agenda.at(agenda.nowUs + 500, () => {
      machines.crash(machines.running('unit')[0]);
      machines.crash(leader);
    });
  }
  const packets = [0, 10_000].map((atUs) => ({ flow: 0, atUs }));
  const run = new Failover({ packets, settings: makeSettings(), startupUs: 1000, observers: [{ delivered }] });
  run.judge();
  expect([run.controllers.length, run.leader.role.dispatcher.hasInheritedLoss]).toEqual([2, isLost]);
});
