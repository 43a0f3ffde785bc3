import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Histogram } from '../src/pipeline/histogram.ts';
import { Tally } from '../src/pipeline/tally.ts';
import { EPOCH_US, Timeline } from '../src/pipeline/timeline.ts';
import { Fate, Note } from '../src/wire/output.ts';

const sum = (values) => values.reduce((total, value) => total + value, 0);
const sizes = fc.integer({ min: 1, max: 1500 });

it("a histogram's quantiles are within 1% of a sorted list's", () => {
  expect(new Histogram().quantile(0.5)).toBe(0);
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.nat(100), fc.nat()), { minLength: 1, size: 'medium' }),
      fc.nat(100),
      (values, percent) => {
        const histogram = new Histogram();
        for (const value of values) histogram.record(value);
        const share = percent / 100;
        const exact = values.toSorted((a, b) => a - b).find((_, index) => index + 1 >= share * values.length);
        expect(Math.abs(histogram.quantile(share) - exact)).toBeLessThanOrEqual(exact / 100);
      },
    ),
  );
});

it('a timeline groups load by epoch and unit, and skips empty epochs', () => {
  const gaps = fc.oneof(fc.nat(20_000), fc.constantFrom(0, EPOCH_US, 5 * EPOCH_US));
  fc.assert(
    fc.property(fc.array(fc.tuple(gaps, fc.constantFrom(1, 2, 64, 500), sizes), { size: 'medium' }), (packets) => {
      const timeline = new Timeline(100_000);
      const epochs = [];
      timeline.onEpoch = (epoch) => epochs.push(epoch);
      const twin = new Map();
      let timeUs = 0;
      for (const [gapUs, unit, sizeBytes] of packets) {
        timeUs += gapUs;
        timeline.record(timeUs, unit, sizeBytes);
        const startUs = timeUs - (timeUs % EPOCH_US);
        const loads = twin.get(startUs) ?? new Map();
        twin.set(startUs, loads.set(unit, (loads.get(unit) ?? 0) + sizeBytes));
      }
      timeline.close();
      const expected = [...twin].map(([startUs, bytes]) => {
        // The last epoch ends at its last packet, and lasts a tenth of a whole one at least.
        const lengthUs = Math.min(Math.max(timeUs - startUs, EPOCH_US / 10), EPOCH_US);
        const loads = [...bytes].map(([id, count]) => [id, (count * 8e6) / lengthUs]);
        return {
          startUs,
          demandBps: sum(loads.map(([, loadBps]) => loadBps)),
          units: loads.map(([id, loadBps]) => ({ id, loadBps, utilization: loadBps / 100_000 })),
        };
      });
      expect(epochs).toEqual(expected);
      const counts = expected.map((epoch) => epoch.units.length);
      const mean = (values) => expect.closeTo(sum(values) / Math.max(1, values.length), 2);
      expect(timeline.summary()).toEqual({
        peak: Math.max(0, ...counts),
        mean: mean(counts),
        ideal: mean(expected.map((epoch) => Math.ceil(epoch.demandBps / 100_000))),
      });
    }),
  );
});

it('a tally counts each packet once, and charges the NFs that saw it', () => {
  const names = ['a', 'b', 'c'];
  // The packets of a split segment are counted under their own fates.
  const fates = fc.constantFrom(...Object.values(Fate).filter((name) => typeof name === 'string' && name !== 'split'));
  const packets = fc.record({
    fate: fates,
    ran: fc.integer({ min: 1, max: 3 }),
    returning: fc.boolean(),
    notes: fc.nat(7),
    size: sizes,
  });
  fc.assert(
    fc.property(fc.array(packets, { size: 'medium' }), (all) => {
      const tally = new Tally(names);
      const seenBy = ({ returning, ran }) => (returning ? names.toReversed() : names).slice(0, ran);
      const causes = {};
      for (const packet of all) {
        const { fate, ran, returning, notes, size } = packet;
        tally.countFate(Fate[fate], ran, returning, notes, size, 1);
        const cause =
          {
            lost: 'inFlightAtCrash',
            killedUnit: 'killedUnit',
            overload: 'overload',
            overMtu: 'overMtu',
            stateFull: 'stateFull',
            givenUp: 'drainTimeout',
          }[fate] ?? `${seenBy(packet).at(-1)}.${fate}`;
        if (fate !== 'forward') causes[cause] = (causes[cause] ?? 0) + 1;
      }
      const ended = (...kinds) => all.filter((packet) => kinds.includes(packet.fate));
      const noted = (mask) => all.filter((packet) => (packet.notes & mask) === mask).length;
      const bytes = (some) => sum(some.map((packet) => packet.size));
      expect(tally.packets).toEqual({
        in: 0,
        out: ended('forward').length,
        sent: 0,
        dropped: ended('drop', 'reject').length,
        refused: ended('stateTooLarge', 'overload', 'stateFull', 'sharedFull', 'overMtu').length,
        nfErrors: ended('error', 'killedUnit').length,
        lost: ended('lost', 'givenUp').length,
        causes,
      });
      const [moves, pulled] = [noted(Note.moved), noted(Note.moved | Note.waited)];
      expect(tally.state).toEqual({ moves, pulled, ready: moves - pulled });
      expect([tally.flowlets, tally.bytes.out]).toEqual([noted(Note.startedFlowlet), bytes(ended('forward'))]);
      expect(tally.usage()).toEqual(
        names.map((nf) => {
          const seen = all.filter((packet) => seenBy(packet).includes(nf));
          return { nf, packets: seen.length, bytes: bytes(seen) };
        }),
      );
    }),
  );
});
