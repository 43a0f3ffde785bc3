import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Billing } from '../src/billing.ts';
import { RecentWork } from '../src/recent-work.ts';
import { Reports } from '../src/reports.ts';

test("a tenant's busy time is billed in whole microseconds that never drift", () => {
  const packet = fc.tuple(fc.nat(2), fc.nat(40), fc.boolean());
  fc.assert(
    fc.property(fc.array(packet, { maxLength: 500, size: 'max' }), (packets) => {
      const billing = new Billing(['nf']);
      const [exactUs, billedUs] = [Array(3).fill(0), Array(3).fill(0)];
      const report = () => {
        for (const { tenant, busyUs } of billing.unreported(String)) billedUs[tenant] += busyUs;
        billing.clear();
      };
      for (const [tenant, sixteenths, reports] of packets) {
        billing.count(tenant, 1, false, 100, 1);
        billing.addTime(tenant, 0, sixteenths / 16);
        exactUs[tenant] += sixteenths / 16;
        if (reports) report();
      }
      report();
      expect(billedUs).toEqual(exactUs.map(Math.floor));
    }),
  );
});

const work = (packets, busyUs) => [{ nf: 'nf', packets, busyUs }];

test('recent work follows a change of cost, and outlasts a silence', () => {
  const recent = new RecentWork();
  recent.of(work(100, 100), 0);
  recent.of(work(200, 200), 5e6);
  expect(recent.of(work(300, 5200), 10e6)).toEqual(work(100, 5000));
  expect(recent.of(work(300, 5200), 99e6)).toEqual(work(100, 5000));
});

test('work adds up over controllers and takeovers, and shares of a unit do', () => {
  const reports = new Reports(['nf']);
  const empty = reports.total(0);
  const reportOf = (done, utilization) => ({
    ...empty,
    counters: { ...empty.counters, work: done },
    recentWork: done,
    units: [{ id: 9, capacityBps: 10, loadBps: 5, utilization }],
  });
  reports.update(1, reportOf(work(1, 10), 0.25));
  reports.update(2, reportOf(work(2, 20), 0.5));
  expect(reports.total(0).units).toEqual([{ id: 9, capacityBps: 20, loadBps: 10, utilization: 0.75 }]);
  reports.retire(1, true);
  reports.update(3, reportOf(work(4, 40), 0));
  expect(reports.total(0)).toMatchObject({ counters: { work: work(7, 70) }, recentWork: work(6, 60) });
});
