import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { LeaseBook } from '../src/index.ts';

const HOLDERS = [0, 1, 2, 3];
const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);
const range = (length: number) => Array.from({ length }, (_, index) => index);
const allLeases = (book: LeaseBook) => HOLDERS.map((holder) => book.leasesOf(holder));

const round = fc.record({
  units: fc.subarray(range(10)),
  asks: fc.array(fc.double({ min: 0, max: 4, noNaN: true }), { minLength: 4, maxLength: 4 }),
});
const histories = fc.record({
  parts: fc.constantFrom(1, 4, 10),
  maxUnits: fc.constantFrom(2, 5, Infinity),
  rounds: fc.array(round, { minLength: 1, maxLength: 8 }),
});

interface Settled {
  book: LeaseBook;
  parts: number;
  maxUnits: number;
  units: number[];
  asks: number[];
  /** In parts, by holder. */
  asked: number[];
  held: number[];
}

function settle(book: LeaseBook, units: number[], asks: number[]) {
  book.setUnits(units);
  for (const [holder, ask] of asks.entries()) book.ask(holder, ask);
  book.settle();
  return book;
}

/** Units come and go, and asks rise and fall. */
function afterEveryRound(check: (settled: Settled) => void) {
  fc.assert(
    fc.property(histories, ({ parts, maxUnits, rounds }) => {
      const book = new LeaseBook({ parts, maxUnits });
      for (const { units, asks } of rounds) {
        settle(book, units, asks);
        const asked = asks.map((ask) => Math.max(0, Math.ceil(ask * parts - 1e-9)));
        const held = allLeases(book).map((leases) => Math.round(sum(leases.map(({ share }) => share)) * parts));
        check({ book, parts, maxUnits, units, asks, asked, held });
      }
    }),
  );
}

describe('LeaseBook', () => {
  it('leases no unit beyond its capacity, and none that it was not given', () =>
    afterEveryRound(({ book, units }) => {
      const leases = allLeases(book).flat();
      for (const { unit, share } of leases) {
        expect(units).toContain(unit);
        expect(share).toBeGreaterThan(0);
        expect(sum(leases.filter((lease) => lease.unit === unit).map((lease) => lease.share))).toBeLessThan(1 + 1e-9);
      }
    }));

  it('leaks nothing: all that can be leased is, and no more than was asked', () =>
    afterEveryRound(({ book, parts, maxUnits, units, asked, held }) => {
      for (const holder of HOLDERS) expect(held[holder]).toBeLessThanOrEqual(asked[holder]);
      const due = Math.min(sum(asked), maxUnits * parts);
      expect(sum(held)).toBe(Math.min(due, units.length * parts));
      expect(book.missingUnits).toBe(Math.max(0, Math.ceil(due / parts) - units.length));
    }));

  it('uses as few units as hold the leases', () =>
    afterEveryRound(({ book, parts, held }) => {
      expect(book.usedUnits).toHaveLength(Math.ceil(sum(held) / parts));
      expect(new Set(book.usedUnits)).toEqual(new Set(allLeases(book).flatMap((each) => each.map(({ unit }) => unit))));
    }));

  it('moves no lease when nothing changes', () =>
    afterEveryRound(({ book, units, asks }) => {
      const before = allLeases(book);
      expect(allLeases(settle(book, units, asks))).toEqual(before);
    }));

  it('is fair at the maximum: whoever gets less than it asked is at most a part behind anyone', () =>
    afterEveryRound(({ book, asked, held }) => {
      if (book.missingUnits > 0) return;
      for (const holder of HOLDERS.filter((each) => held[each] < asked[each]))
        expect(held[holder]).toBeGreaterThanOrEqual(Math.max(...held) - 1);
    }));

  it("adopts an earlier book's leases as they are", () =>
    afterEveryRound(({ book, parts, maxUnits, units, asks }) => {
      const successor = new LeaseBook({ parts, maxUnits });
      successor.setUnits(units);
      for (const holder of HOLDERS) successor.adopt(holder, book.leasesOf(holder));
      expect(allLeases(settle(successor, units, asks))).toEqual(allLeases(book));
    }));

  it('adopts only what fits, on units that exist', () => {
    const book = new LeaseBook();
    book.setUnits([1]);
    book.adopt(0, [{ unit: 1, share: 0.7 }]);
    book.adopt(
      1,
      [1, 2].map((unit) => ({ unit, share: 0.7 })),
    );
    expect(book.leasesOf(1)).toEqual([{ unit: 1, share: 0.3 }]);
  });

  it('gives 2.5 units as two whole ones and half of a third, and the other half to the next', () => {
    const book = settle(new LeaseBook(), range(5), [2.5]);
    expect(book.leasesOf(0)).toEqual([1, 1, 0.5].map((share, unit) => ({ unit, share })));
    expect(settle(book, range(5), [2.5, 0.5]).leasesOf(1)).toEqual([{ unit: 2, share: 0.5 }]);
  });

  it('names a bad option', () => {
    expect(() => new LeaseBook({ parts: 0.5 })).toThrow(/parts/);
    expect(() => new LeaseBook({ maxUnits: 0 })).toThrow(/maxUnits/);
    expect(() => new LeaseBook().ask(0, Number.NaN)).toThrow(/units/);
  });
});
