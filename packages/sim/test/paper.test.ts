import { flowDetector } from '@snf/flowlet';
import { firstFitAssigner, weightedAssigner } from '@snf/packing';
import { broadcastReplicator, weightedRandomReplicator } from '@snf/replication';
import { describe, expect, it } from 'vitest';
import { Trial } from '../src/trial.ts';
import { makeCapture, makeChain, makeSettings, type TestPacket } from './support/fixtures.ts';
import { oneFlow, routed, Script } from './support/script.ts';

// The paper's claims, with its defaults: T = 500 µs, flowlets of 15 KB. All times are modelled.

const HOP_US = 65;
const HEADER_BYTES = 42;
const pushing = { stateTransfer: 'proactive', strategies: { replicator: broadcastReplicator } } as const;

/** Packets of 1000 bytes at an even rate, dealt out to the flows in turn. */
function traffic(rateBps: number, durationUs: number, flows: number): TestPacket[] {
  const gapUs = 8e9 / rateBps;
  return Array.from({ length: Math.round(durationUs / gapUs) }, (_, index) => ({
    flow: index % flows,
    atUs: Math.round(index * gapUs),
    payloadBytes: 1000 - HEADER_BYTES,
  }));
}

function summaryOf(script: Script) {
  const { violations, summary } = script.run();
  expect(violations).toEqual([]);
  return summary;
}

describe('compute management', { timeout: 30_000 }, () => {
  it('a gap longer than the timeout starts a flowlet', () => {
    expect(summaryOf(new Script(oneFlow(0, 500, 1000))).flowlets).toBe(1);
    expect(summaryOf(new Script(oneFlow(0, 501, 1002))).flowlets).toBe(3);
  });

  it('so does the packet that takes a flowlet past the size threshold', () => {
    expect(summaryOf(new Script(traffic(8e8, 150, 1))).flowlets).toBe(1);
    expect(summaryOf(new Script(traffic(8e8, 160, 1))).flowlets).toBe(2);
  });

  it("a flowlet's demand is the moving average of its flow's measured rates", () => {
    const demandsBps: number[] = [];
    const assigner = () => ({ assign: ({ demandBps }) => Math.min(0, demandsBps.push(demandBps)) });
    const sizes = [1000, 500, 250, 1000, 100];
    const packets = sizes.map((size, index) => ({ flow: 0, atUs: index * 1000, payloadBytes: size - HEADER_BYTES }));
    summaryOf(new Script(packets, { strategies: { assigner } }));
    for (const index of [1, 2, 3]) {
      // A lone packet is measured over one timeout.
      const measuredBps = (sizes[index] * 8) / 500e-6;
      expect(demandsBps[index + 1] / (0.5 * measuredBps + 0.5 * demandsBps[index])).toBeCloseTo(1, 5);
    }
  });

  it('flowlets are packed onto the lowest ids, and spill over only when those are full', () => {
    const shares = (rateBps: number) => {
      const script = new Script(traffic(rateBps, 5000, 50), { units: { min: 4, max: 4, capacityBps: 1e9 } });
      summaryOf(script);
      return [...'ABCD'].map((unit) => script.all(new RegExp(`^${unit} runs`)).length);
    };
    expect(shares(8e7)).toEqual([50, 0, 0, 0]);
    const [first, second, ...rest] = shares(1.6e9);
    expect(second).toBeGreaterThan(0);
    expect(first).toBeGreaterThan(second);
    expect(rest).toEqual([0, 0]);
  });

  it('a unit is added once the others are above 90%, before they are full', () => {
    // One long flowlet never overflows, so only the scaler can add a unit.
    const options = { units: { capacityBps: 1e7 }, strategies: { detector: flowDetector } };
    const added = (rateBps: number) => {
      const script = new Script(traffic(rateBps, 300_000, 1), options);
      summaryOf(script);
      return script.all(/^active /);
    };
    expect(added(8e6)).toEqual(['active A']);
    expect(added(9.5e6)).toEqual(['active A', 'active B']);
  });

  it('a unit that gets nothing for the idle timeout is retired, and its flows live on', () => {
    const script = routed('BA', oneFlow(0, 3e6), { units: { min: 1, idleTimeoutUs: 1e6 } });
    summaryOf(script);
    script.expectStory('B runs 1', 'inactive B', 'got B>A states', /^stopped [BC]/, 'A runs 2');
    expect(script.timeUs('inactive B') / 1e6).toBeCloseTo(1, 2);
  });
});

describe('state management', () => {
  it('state is pushed after half the timeout, so the next flowlet does not wait', () => {
    const script = routed('AB', oneFlow(0, 1000), pushing);
    expect(summaryOf(script).state).toEqual({ moves: 1, ready: 1, pulled: 0 });
    expect(script.timeUs('B runs 2')).toBe(script.timeUs('got controller>B work 2'));
  });

  it('the half timeout counts from the last packet, and a shorter gap pushes nothing', () => {
    const script = routed('AAAA', oneFlow(0, 200, 400, 2000), pushing);
    summaryOf(script);
    expect(script.timeUs('sent A>B states') - script.timeUs('A runs 3')).toBeCloseTo(250, -1);
  });

  it("a unit's very first push is on time too", () => {
    const script = routed('AB', oneFlow(0, 1000), pushing);
    summaryOf(script);
    expect(script.timeUs('sent A>B states') - script.timeUs('A runs 1')).toBeCloseTo(250, -1);
  });

  it('a push goes to K other units', () => {
    const strategies = { replicator: () => weightedRandomReplicator({ k: 3 }) };
    const script = routed('AA', oneFlow(0, 1000), { stateTransfer: 'proactive', strategies, units: { min: 6 } });
    summaryOf(script);
    expect(new Set(script.all(/^sent A>[B-F] states/)).size).toBe(3);
  });

  it('without a push, the first packet waits two hops for a pull', () => {
    const script = routed('AB', oneFlow(0, 1000));
    expect(summaryOf(script).state).toEqual({ moves: 1, ready: 0, pulled: 1 });
    expect(script.timeUs('B runs 2') - script.timeUs('got controller>B work 2')).toBeCloseTo(2 * HOP_US);
  });

  it('a higher α sends more flowlets to where their state is', () => {
    const pulled = (alpha: number) => {
      const strategies = { assigner: () => weightedAssigner({ alpha }) };
      const units = { min: 4, max: 4, capacityBps: 1e8 };
      return summaryOf(new Script(traffic(2e8, 20_000, 37), { strategies, units, stateTransfer: 'reactive' })).state
        .pulled;
    };
    expect(pulled(1)).toBeLessThan(pulled(0));
  });

  it('the clock stalls a packet whose replica is stale, until fresh state is pulled', () => {
    const script = routed('AAB', oneFlow(0, 1000, 1100), pushing);
    expect(summaryOf(script).state.pulled).toBe(1);
    script.expectStory(
      'got A>B states',
      'A runs 2',
      'got controller>B work 3',
      'sent B>A pull',
      'got A>B states',
      'B runs 3',
    );
  });
});

describe('fault tolerance', () => {
  it('a packet leaves only through its logger, which costs one hop', () => {
    const releaseUs = (recovery: 'logger' | 'none', logDelayUs = 0) => {
      const script = routed('A', oneFlow(0), { recovery });
      if (logDelayUs > 0) script.hold('A>a1 log 1', logDelayUs);
      summaryOf(script);
      return script.timeUs('release 1');
    };
    expect(releaseUs('logger') - releaseUs('none')).toBeCloseTo(HOP_US);
    expect(releaseUs('logger', 1000) - releaseUs('logger')).toBeCloseTo(1000);
  });

  it("a dead unit's state is recovered from its logger", () => {
    const script = routed('AAB', oneFlow(0, 1000, 5000), { recovery: 'logger' }).crash('A', 'release 2');
    expect(summaryOf(script).recoveries).toMatchObject([{ role: 'unit', replayed: 0 }]);
    script.expectStory('crash A', 'sent B>a1 pull', 'got a1>B states', 'B runs 3');
  });

  it('a dead logger is rebuilt from its unit, and can then stand in for it', () => {
    const script = routed('AB', oneFlow(0, 9000), { recovery: 'logger' })
      .crash('a1', 'release 1')
      .crash('A', 'got a2>controller caughtUp');
    expect(summaryOf(script).recoveries.map(({ role }) => role)).toEqual(['logger', 'unit']);
    script.expectStory('crash a1', 'got A>a2 snapshot', 'crash A', 'got a2>B states', 'B runs 2');
  });
});

describe('the service', () => {
  it('bills by the packet: neither idle units nor replays add to it', () => {
    const packets = oneFlow(0, 1000, 1e6);
    const script = routed('AAB', packets, { units: { min: 5 } }).crash('A', 'A runs 2');
    const { usage } = summaryOf(script);
    expect(script.all(/ runs /)).toHaveLength(4);
    expect(usage[0]).toEqual({ nf: 'digest', packets: 3, bytes: 3 * 60 });
    expect(usage).toEqual(summaryOf(new Script(packets)).usage);
  });

  it('scales out to 100 units, with the output of one', { timeout: 30_000 }, () => {
    const used = new Set<number>();
    const { violations } = new Trial({
      capture: makeCapture(traffic(1.5e9, 2000, 150)),
      chain: makeChain(),
      settings: makeSettings({
        units: { max: 100, spare: 99, capacityBps: 1e7 },
        strategies: { assigner: firstFitAssigner },
      }),
      beforePacket: (unit) => used.add(unit),
    }).judge();
    expect(violations).toEqual([]);
    expect(used.size).toBe(100);
  });
});
