import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Epochs } from '../src/epochs.ts';

it('downsamples a run of any length without losing traffic or its peak', () => {
  const gaps = fc.array(fc.tuple(fc.integer({ min: 1, max: 5000 }), fc.integer({ min: 1, max: 1e6 })), {
    minLength: 1,
  });
  fc.assert(
    fc.property(gaps, (loads) => {
      const epochs = new Epochs();
      let startUs = -100_000;
      for (const [gap, loadBps] of loads) {
        startUs += gap * 100_000;
        epochs.add({ startUs, demandBps: loadBps, units: [{ id: gap % 3, loadBps, utilization: loadBps / 1e6 }] });
      }
      const steps = epochs.steps();
      const total = steps.reduce((sum, step) => sum + (step.demandBps * (step.endUs - step.startUs)) / 100_000, 0);
      const work = steps.reduce((sum, step) => sum + (step.demandUnits * (step.endUs - step.startUs)) / 100_000, 0);
      expect(work).toBeCloseTo(total / 1e6);
      expect(steps.length).toBeLessThanOrEqual(200);
      expect(total).toBeCloseTo(loads.reduce((sum, [, loadBps]) => sum + loadBps, 0));
      expect(Math.max(...steps.map((step) => step.peakDemandBps))).toBe(Math.max(...loads.map(([, load]) => load)));
    }),
  );
});
