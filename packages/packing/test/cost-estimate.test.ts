import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CostEstimate, FlowCosts } from '../src/cost-estimate.ts';

function after(packets: number, costOf: (packet: number) => number, estimate = new CostEstimate()) {
  for (let packet = 0; packet < packets; packet++) estimate.add(costOf(packet), 1);
  return estimate;
}

const cheapUs = fc.integer({ min: 1, max: 10 });
const costlyUs = fc.integer({ min: 500, max: 20_000 });

describe('a cost estimate', () => {
  it('finds a steady cost, whether a sample stands for one packet or several', () => {
    fc.assert(
      fc.property(fc.oneof(cheapUs, costlyUs), fc.constantFrom(1, 13), (costUs, packets) => {
        const estimate = new CostEstimate();
        for (let sample = 0; sample < 60; sample++) estimate.add(costUs * packets, packets);
        expect(estimate.us / costUs).toBeCloseTo(1, 1);
      }),
    );
  });

  it('follows a rise within 30 packets', () => {
    fc.assert(
      fc.property(cheapUs, costlyUs, (fromUs, toUs) => {
        const before = after(5000, () => fromUs);
        expect(after(30, () => toUs, before).us).toBeGreaterThan(0.9 * toUs);
      }),
    );
  });

  it('follows a fall within a second of work', () => {
    fc.assert(
      fc.property(costlyUs, (toUs) => {
        const before = after(1000, () => 10 * toUs);
        expect(after(1e6 / toUs, () => toUs, before).us / toUs).toBeCloseTo(1, 1);
      }),
    );
  });

  it('does not lose sight of a cost that lies in a few packets', () => {
    fc.assert(
      fc.property(costlyUs, fc.integer({ min: 20, max: 100 }), (rareUs, period) => {
        const estimate = after(50 * period, (packet) => (packet % period === 0 ? rareUs : 1));
        expect(estimate.us).toBeGreaterThan((0.8 * rareUs) / period);
      }),
    );
  });

  it('is moved little by a slow first call', () => {
    fc.assert(fc.property(costlyUs, (pauseUs) => after(1, () => pauseUs).us < pauseUs / 50));
  });
});

describe('the costs of flows', () => {
  const HEAVY = 5000;

  function mixed(lightUs: number, heavyUs: number) {
    const costs = new FlowCosts();
    for (let packet = 0; packet < 5000; packet++) {
      costs.add(packet % 50, lightUs, 1);
      if (packet % 100 === 99) costs.add(HEAVY, heavyUs, 1);
    }
    return costs;
  }

  it('tell a costly flow from the cheap ones around it', () => {
    fc.assert(
      fc.property(cheapUs, costlyUs, (lightUs, heavyUs) => {
        const costs = mixed(lightUs, heavyUs);
        expect(costs.packetUs(HEAVY) / heavyUs).toBeCloseTo(1, 1);
        for (const flow of [7, 1e6]) expect(costs.packetUs(flow)).toBeLessThan(lightUs + heavyUs / 1000);
      }),
    );
  });

  it('take a flow for a new one once it is forgotten, or has turned cheap', () => {
    fc.assert(
      fc.property(cheapUs, costlyUs, fc.boolean(), (lightUs, heavyUs, isForgotten) => {
        const costs = mixed(lightUs, heavyUs);
        if (isForgotten) costs.forget(HEAVY);
        else for (let packet = 0; packet < 15; packet++) costs.add(HEAVY, lightUs, 1);
        expect(costs.packetUs(HEAVY)).toBe(costs.packetUs(1e6));
      }),
    );
  });

  it('do not take one pause for the cost of its flow', () => {
    const costs = mixed(2, 2);
    costs.add(7, 100_000, 1);
    expect(costs.packetUs(7)).toBeLessThan(200);
  });
});
