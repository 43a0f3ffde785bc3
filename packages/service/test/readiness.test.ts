import { expect, test } from 'vitest';
import { Readiness } from '../src/readiness.ts';
import { Reports } from '../src/reports.ts';

/** The verdicts of 10 s, in which a leader reports four times a second. */
function verdicts(pulseAt) {
  const readiness = new Readiness();
  const seen = [];
  for (let seconds = 0; seconds < 10; seconds += 0.25) {
    readiness.handlePulse(1, { passed: 0, failed: 0, waiting: 0, ...pulseAt(seconds) }, seconds * 1e6);
    const verdict = readiness.outage(seconds * 1e6) ?? 'ready';
    if (!seen.at(-1)?.endsWith(verdict)) seen.push(`${seconds} ${verdict}`);
  }
  return seen.join(', ');
}

test.each([
  ['no traffic', () => ({}), '0 ready'],
  ['overload', (at) => ({ passed: at, waiting: 4096 }), '0 ready'],
  [
    'a recovery after a silence',
    (at) => (at < 5 ? {} : { passed: Number(at > 7), waiting: Number(at <= 7) }),
    '0 ready',
  ],
  ['one packet that fails', (at) => ({ failed: Number(at > 1) }), '0 ready'],
  [
    'stuck packets',
    (at) => ({ passed: Math.max(0, at - 6), waiting: 9 }),
    '0 ready, 3.25 packets are stuck, 6.25 ready',
  ],
  ['no unit', (at) => (at < 5 ? { lacks: 'unit' } : {}), '0 ready, 3.25 no unit, 5 ready'],
  ['an NF that always fails', (at) => ({ failed: Math.min(at, 5) }), '0 ready, 3.5 every packet fails, 7 ready'],
])('readiness with %s', (_, pulseAt, expected) => {
  expect(verdicts(pulseAt)).toBe(expected);
});

test('a takeover is waited for, but not for long', () => {
  const readiness = new Readiness();
  for (const nowUs of [0, 2e6]) readiness.setLed(false, nowUs);
  expect([readiness.outage(2e6), readiness.outage(4e6)]).toEqual([undefined, 'no leader']);
  readiness.setLed(true, 5e6);
  expect(readiness.outage(5e6)).toBeUndefined();
});

test('the packets inside a dead controller are lost under a cause', () => {
  const reports = new Reports([]);
  const blank = reports.total(0);
  const packets = { ...blank.counters.packets, in: 10, out: 6, dropped: 1 };
  reports.update(1, { ...blank, counters: { ...blank.counters, packets } });
  reports.retire(1, true, 'controllerCrash');
  expect(reports.total(0).counters.packets).toEqual({ ...packets, lost: 3, causes: { controllerCrash: 3 } });
});
