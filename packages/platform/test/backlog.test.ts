import { expect, onTestFinished, test } from 'vitest';
import { Backlog } from '../src/route/backlog.ts';
import { type Parcel, Parcels } from '../src/route/parcels.ts';

const MIB = 1024 * 1024;

/** Gives the bytes that a new tenant could hold. */
function fill(store: Parcels, records = Infinity) {
  const backlog = new Backlog(store, { packetsIn: 0, bytesIn: 0, packetsOut: 0, bytesOut: 0, discards: {} });
  onTestFinished(() => backlog.discard('noFunction'));
  let held = 0;
  for (; held < records; held++) {
    const parcel = backlog.roomFor(1500, 0);
    if (parcel === undefined) break;
    parcel.endAt += 1500;
    parcel.packets++;
  }
  return held * 1500;
}

test('what waits is bounded for each tenant and in all, and full backlogs leave room for a modest one', () => {
  const store = new Parcels();
  const held = Array.from({ length: 100 }, () => fill(store));
  expect(held[0] / MIB).toBeCloseTo(4, 0);
  expect(held.reduce((sum, bytes) => sum + bytes)).toBeLessThan(80 * MIB);
  expect(fill(store, 20)).toBe(20 * 1500);
  expect(Array.from({ length: 1500 }, () => fill(store)).at(-1)).toBe(0);
});

test('a parcel that a socket may still read never goes to another tenant', () => {
  const store = new Parcels();
  const [written, unwritten] = [0, 1].map((writes) => Object.assign(store.take(100, 0) as Parcel, { writes }));
  for (const parcel of [written, unwritten]) store.giveBack(parcel);
  expect(store.take(100, 0)).toBe(written);
  expect(store.take(100, 0)).not.toBe(unwritten);
});
