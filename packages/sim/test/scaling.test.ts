import type { Epoch, NodeId } from '@snf/core';
import { deadlineAssigner } from '@snf/packing';
import { describe, expect, it } from 'vitest';
import type { Observer } from '../src/observer.ts';
import { Trial, type TrialOptions } from '../src/trial.ts';
import { makeCapture, makeChain, makeSettings, type TestPacket } from './support/fixtures.ts';
import { LiveTraffic, type Sent, steady } from './support/traffic.ts';

const STARTUP_US = 100_000;
/** A simulated unit takes a microsecond over this many bytes. */
const BYTES_PER_US = 125;

/** The product's defaults. */
const defaults = (units = {}, controllers = 1) =>
  makeSettings({
    controllers,
    strategies: { assigner: () => deadlineAssigner() },
    units: { capacityBps: undefined, ...units },
  });

function trialOf(packets: TestPacket[], options: Partial<TrialOptions>) {
  const common = { capture: makeCapture(packets), chain: makeChain(), startupUs: STARTUP_US, window: 8192 };
  const trial = new Trial({ ...common, settings: defaults(), ...options });
  const epochs: Epoch[] = [];
  trial.simulation.pipeline.timeline.onEpoch = (epoch) => epochs.push(epoch);
  /** How many units had packets, in each epoch of these seconds. */
  const unitsIn = (from: number, to: number) =>
    epochs.filter(({ startUs }) => startUs >= from * 1e6 && startUs < to * 1e6).map(({ units }) => units.length);
  return { trial, unitsIn };
}

describe('a capture on measured units', () => {
  it.each([1, 3])('gets the units that a 1 ms NF needs and gives them back, with %i controllers', (controllers) => {
    const packets = [...steady(2500, 1.2, 300), ...steady(50, 2.5, 300, 1.2e6)];
    const { trial, unitsIn } = trialOf(packets, { settings: defaults({}, controllers), packetCostUs: 1000 });
    const { violations, summary } = trial.judge();
    expect(violations).toEqual([]);
    expect(Math.min(...unitsIn(0.6, 1.2))).toBeGreaterThanOrEqual(3);
    expect(summary.units.peak).toBeLessThanOrEqual(5);
    expect(new Set(unitsIn(3.2, 3.7))).toEqual(new Set([1]));
    // The other is the spare.
    expect(trial.simulation.machines.running('unit')).toHaveLength(2);
  });

  /** The NF is cheap until packet `from`, and then takes 1 ms. */
  function jumping(packets: TestPacket[], from: number, observers: Observer[] = []) {
    const ranOn = new Map<number, NodeId>();
    const run = trialOf(packets, {
      packetCostUs: 2,
      observers,
      beforePacket(unit, packet) {
        ranOn.set(packet, unit);
        if (packet > from) run.trial.simulation.network.nodes[unit].stopwatch.spend(1000 * BYTES_PER_US);
      },
    });
    return { ...run, ranOn };
  }

  it('follows a cost that jumps', () => {
    const { trial, unitsIn } = jumping(steady(2500, 1, 300), 750);
    expect(trial.judge().violations).toEqual([]);
    expect(new Set(unitsIn(0, 0.3))).toEqual(new Set([1]));
    expect(Math.min(...unitsIn(0.7, 1))).toBeGreaterThanOrEqual(3);
  });

  it('takes work that had looked cheap back from its unit, and shares it out', () => {
    const burst = Array.from({ length: 1500 }, (_, flow) => ({ flow, atUs: 200_000 }));
    const { trial, ranOn } = jumping([...steady(2500, 0.2, 100), ...burst], 500);
    const { violations, summary } = trial.judge();
    expect(violations).toEqual([]);
    const onFirst = [...ranOn].filter(([packet, unit]) => packet > 500 && unit === ranOn.get(1));
    expect(onFirst.length).toBeLessThan(burst.length * 0.75);
    expect(summary.recoveries).toEqual([]);
  });
});

describe('a capture on units of a stated rate', () => {
  function unitsAt(capacityBps: number, packetCostUs: number) {
    const { trial } = trialOf(steady(2500, 0.4, 300), { settings: defaults({ capacityBps }), packetCostUs });
    const { violations, summary } = trial.judge();
    expect(violations).toEqual([]);
    return summary.units;
  }

  it('gets no unit for the cost of its packets', () => {
    expect(unitsAt(1e9, 1000)).toEqual({ peak: 1, mean: 1, ideal: 1 });
  });

  it('gets units for its bits, whether or not units tell their times', () => {
    const [untimed, timed] = [0, 10].map((packetCostUs) => unitsAt(400_000, packetCostUs));
    expect(untimed.peak).toBeGreaterThanOrEqual(3);
    expect(timed.ideal).toBe(untimed.ideal);
    expect(Math.abs(timed.mean - untimed.mean)).toBeLessThanOrEqual(1);
  });
});

describe('live traffic on measured units', () => {
  const served = (sent: Sent[]) => sent.filter(({ waitUs }) => waitUs !== undefined);
  const longestWaitUs = (sent: Sent[]) => Math.max(...served(sent).map(({ waitUs }) => waitUs));

  /** Every packet ended once, and those that did not leave were refused for overload. */
  function expectAccounted({ sent, summary }: ReturnType<LiveTraffic['run']>) {
    const out = served(sent).length;
    const refused = sent.length - out;
    expect(sent.filter(({ ends }) => ends !== 1)).toEqual([]);
    expect(summary.packets).toMatchObject({ in: sent.length, out, refused, lost: 0 });
    expect(summary.packets.causes).toEqual(refused === 0 ? {} : { overload: refused });
  }

  it('is all served from a cold start, and soon without a queue', () => {
    const result = new LiveTraffic({ settings: defaults(), packetCostUs: 1000, startupUs: STARTUP_US }).run(
      steady(2500, 2, 300),
    );
    expectAccounted(result);
    expect(result.summary.packets.refused).toBe(0);
    expect(result.summary.units.peak).toBeLessThanOrEqual(5);
    expect(longestWaitUs(result.sent.filter(({ atUs }) => atUs > 1.5e6))).toBeLessThan(50_000);
  });

  it('at twice the capacity is served soon or refused, and no unit retires', () => {
    const [units, packetCostUs, seconds] = [8, 5000, 3];
    const perSecond = (units * 1e6) / packetCostUs;
    const leased: number[] = [];
    const grants: Observer = {
      sent(_from, _to, { control }) {
        if (control?.kind === 'grant') leased.push(control.leases.length);
      },
    };
    const traffic = new LiveTraffic({ settings: defaults(), packetCostUs, startupUs: STARTUP_US, observers: [grants] });
    const result = traffic.run(steady(2 * perSecond, seconds, 300));
    expectAccounted(result);
    const left = served(result.sent).filter(
      ({ atUs, waitUs }) => atUs + waitUs >= 1e6 && atUs + waitUs < seconds * 1e6,
    );
    expect(left.length).toBeGreaterThan(0.9 * perSecond * (seconds - 1));
    expect(longestWaitUs(left)).toBeLessThan(250_000);
    expect(leased).toEqual(leased.toSorted());
    expect(leased.at(-1)).toBe(units);
  });

  it.each([1, 8])('loses only the packets of a flow that is too heavy for a unit, with %i at most', (max) => {
    const HEAVY = 999;
    const heavy = steady(1000, 2, 1).map(({ atUs }) => ({ flow: HEAVY, atUs }));
    const packets = [...heavy, ...steady(100, 2, 20)].sort((one, other) => one.atUs - other.atUs);
    const result = new LiveTraffic({ settings: defaults({ max }), packetCostUs: 2000, startupUs: STARTUP_US }).run(
      packets,
    );
    expectAccounted(result);
    const refused = result.sent.filter(({ waitUs }) => waitUs === undefined);
    expect(new Set(refused.map(({ flow }) => flow))).toEqual(new Set([HEAVY]));
    expect(refused.length).toBeLessThan(0.7 * heavy.length);
    expect(longestWaitUs(result.sent)).toBeLessThan(250_000);
  });

  it('goes round a unit that stands still, and the flows that it has caught wait without loss', () => {
    const traffic = new LiveTraffic({ settings: defaults(), packetCostUs: 1000, startupUs: STARTUP_US });
    const { agenda, machines } = traffic;
    agenda.at(1e6, () => machines.freeze(machines.running('unit')[0], 1.2e6));
    const result = traffic.run(steady(400, 3, 400));
    expectAccounted(result);
    const meanwhile = result.sent.filter(({ atUs }) => atUs > 1.2e6 && atUs < 2e6);
    expect(longestWaitUs(meanwhile)).toBeLessThan(20_000);
    expect(longestWaitUs(result.sent)).toBeGreaterThan(1.1e6);
    expect(result.summary).toMatchObject({ packets: { refused: 0 }, recoveries: [] });
  });

  it('through a cheap NF loses nothing while its unit is frozen for 1.4 s', () => {
    const traffic = new LiveTraffic({ settings: defaults(), packetCostUs: 5, startupUs: STARTUP_US });
    const { agenda, machines } = traffic;
    agenda.at(300_000, () => machines.freeze(machines.running('unit')[0], 1.4e6));
    const result = traffic.run(steady(2500, 2, 300));
    expectAccounted(result);
    expect(longestWaitUs(result.sent)).toBeGreaterThan(1.3e6);
    expect(result.summary).toMatchObject({ packets: { refused: 0 }, recoveries: [] });
  });
});
