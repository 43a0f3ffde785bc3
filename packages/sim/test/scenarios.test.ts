import { FLEET, Fleet, HEARTBEAT_US } from '@snf/core';
import { broadcastReplicator } from '@snf/replication';
import { describe, expect, it } from 'vitest';
import { makeSettings } from './support/fixtures.ts';
import { oneFlow, routed } from './support/script.ts';

// No violations means that I1 to I7 held, and that packets, events and counts equal the inline engine's.

const pushing = { stateTransfer: 'proactive', strategies: { replicator: broadcastReplicator } } as const;

describe('a packet stays with the controller until it is released', () => {
  it('replays a packet that died with its unit', () => {
    const script = routed('AA', oneFlow(0, 1000)).hold('A>a1 log 2', 5000).crash('A', 'A runs 2');
    const { violations, summary } = script.run();
    script.expectStory('release 1', 'A runs 2', 'crash A', 'got a1>B states', 'B runs 2', 'release 2');
    expect(violations).toEqual([]);
    expect(summary.recoveries).toMatchObject([{ role: 'unit', replayed: 1 }]);
  });
});

describe('only logged state travels', () => {
  it('answers a pull once the slower of two loggers has acknowledged', () => {
    const script = routed('AB', oneFlow(0, 10), { loggers: 2 }).hold('A>a2 log 1', 2000);
    expect(script.run().violations).toEqual([]);
    script.expectStory('got B>A pull', 'got a1>A logged 1', 'got a2>A logged 1', 'B runs 2');
    expect(script.timeUs('sent A>B states')).toBe(script.timeUs('got a2>A logged 1'));
  });

  it('holds back a push that is due', () => {
    const script = routed('AB', oneFlow(0, 5000), pushing).hold('A>a1 log 1', 2000);
    expect(script.run().violations).toEqual([]);
    expect(script.timeUs('sent A>B states')).toBe(script.timeUs('got a1>A logged 1'));
  });
});

describe('the old copy outlives the move', () => {
  it("survives: B pulls from A, A's logger is rebuilt from A, B dies", () => {
    const script = routed('AB', oneFlow(0, 1000))
      .hold('B>b1 log 2', 50_000)
      .crash('a1', 'B runs 2')
      .crash('B', 'got a2>controller caughtUp');
    expect(script.run().violations).toEqual([]);
    script.expectStory('B runs 2', 'crash a1', 'got A>a2 snapshotEnd', 'crash B', 'A runs 2', 'release 2');
  });

  it('finds that copy in the rebuilt logger when A dies too', () => {
    const script = routed('AB', oneFlow(0, 1000), { units: { min: 3 } })
      .hold('B>b1 log 2', 50_000)
      .crash('a1', 'B runs 2')
      .crash('B', 'got a2>controller caughtUp')
      .crash('A', 'got a2>controller caughtUp');
    expect(script.run().violations).toEqual([]);
    script.expectStory('B runs 2', 'crash a1', 'crash B', 'crash A', 'got a2>C states', 'C runs 2');
  });

  it("keeps a dead unit's logger until its idle flows are logged elsewhere", () => {
    const script = routed('AB', oneFlow(0, 50_000)).crash('A', 'release 1').hold('B>b1 log skip', 5000);
    expect(script.run().violations).toEqual([]);
    script.expectStory('crash A', 'got a1>B states', 'got b1>controller outputs skip', 'stopped a1', 'B runs 2');
  });

  it('scales in during a pull, and lets the unit go only after it has answered', () => {
    const units = { min: 1, max: 2, idleTimeoutUs: 100 };
    const script = routed('BAA', oneFlow(0, 500, 2e6), { units }).hold('A>B pull', 600_000);
    expect(script.run().violations).toEqual([]);
    script.expectStory('B runs 1', 'sent A>B pull', 'inactive B', 'got A>B pull', 'got B>A states', 'A runs 2');
    script.expectStory('got B>A states', 'release 2', 'sent controller>fleet usage', 'A runs 3');
  });
});

describe('a barrier discards the work from before a death', () => {
  it('does not leave B waiting when clocks 1, 2, 3 go to A, B, A and A dies', () => {
    const script = routed('ABA', oneFlow(0, 10, 20))
      .hold('A>a1 log 1', 5000)
      .crash('A', 'got controller>A work 3');
    expect(script.run().violations).toEqual([]);
    script.expectStory('A runs 1', 'sent B>A pull', 'crash A', 'got controller>B view epoch 1', 'B runs 1');
    expect(script.all(/ runs /)).toEqual(['A runs 1', 'B runs 1', 'B runs 2', 'B runs 3']);
  });

  it.each([
    ['while the barrier is up', 'sent controller>B view epoch 1'],
    ['as it restores the state', 'sent B>a1 pull'],
    ['after it ran the replayed packet', 'B runs 2'],
  ])('starts again when a second unit dies %s', (_when, cue) => {
    const script = routed('AA', oneFlow(0, 1000), { units: { min: 3 } })
      .crash('A', 'sent controller>A work 2')
      .crash('B', cue);
    expect(script.run().violations).toEqual([]);
    script.expectStory('crash A', cue, 'crash B', 'got a1>C states', 'C runs 2', 'release 2');
    expect(script.all('release 2')).toHaveLength(1);
  });

  it('asks again when a pull is lost with its link', () => {
    const script = routed('AB', oneFlow(0, 1000));
    script.on('sent B>A pull', () => script.simulation.network.breakLink(script.node('A'), script.node('B')));
    const { violations, summary } = script.run();
    script.expectStory('sent B>A pull', /^got .>controller stalled/, 'got controller>B view epoch 1', 'release 2');
    expect(violations).toEqual([]);
    expect(summary.recoveries).toEqual([]);
  });
});

describe("a slot's clock runs on from one flow to the next", () => {
  it('ignores a push that arrives after its flow expired and its slot was reused', () => {
    const packets = [...oneFlow(0), { flow: 1, atUs: 4000 }, { flow: 2, atUs: 5000 }, { flow: 2, atUs: 6000 }];
    const script = routed('AABB', packets, { ...pushing, flows: { idleTimeoutUs: 3000 } }).hold('A>B states', 5000);
    expect(script.run().violations).toEqual([]);
    script.expectStory('sent A>B states', 'release 2', 'B runs 3', 'got A>B states', 'B runs 4');
    expect(script.slots[3]).toBe(script.slots[1]);
  });
});

describe('an output stays with its unit until it is released', () => {
  it('hands a new logger what the dead one acknowledged and never passed on', () => {
    const script = routed('AA', oneFlow(0, 1000))
      .hold('a1>controller outputs 2', 5000)
      .crash('a1', 'got a1>A logged 2');
    expect(script.run().violations).toEqual([]);
    script.expectStory('crash a1', 'got A>a2 snapshotEnd', 'got a2>controller outputs 2', 'release 2');
    expect(script.all(/ runs 2/)).toEqual(['A runs 2']);
  });

  it('levels two loggers when their unit died between its two sends', () => {
    const script = routed('AAB', oneFlow(0, 1000, 9000), { loggers: 2 })
      .hold('A>a1 log 2', 5000)
      .crash('A', 'got A>a2 log 2');
    expect(script.run().violations).toEqual([]);
    script.expectStory('crash A', 'got controller>a1 log 2', 'release 2', 'got a1>B states', 'B runs 3');
    expect(script.all('got A>a1 log 2')).toEqual([]);
    expect(script.all(/ runs 2/)).toEqual(['A runs 2']);
  });
});

describe('the window bounds parked packets, and no link ever pauses', () => {
  it('serves another flow past parked packets, and replays past a full window', () => {
    const packets = [...oneFlow(0, 1000), { flow: 1, atUs: 1010 }, ...oneFlow(1500, 1510, 1520, 1530, 1540, 1550)];
    const script = routed('ABBBBBBBB', packets, { window: 4 }).hold('B>A pull', 50_000);
    script.simulation.agenda.at(5000, () => script.simulation.machines.crash(script.node('A')));
    expect(script.run().violations).toEqual([]);
    script.expectStory('got controller>B work 2', 'B runs 3', 'stopped A', /^got a1>. states/, / runs 2/, / runs 9/);
    expect(script.timeUs('got controller>B work 5')).toBeLessThan(5000);
    expect(script.timeUs(/^sent controller>. work .*8/)).toBeGreaterThan(script.timeUs(/ runs 2/));
  });
});

describe('silence', () => {
  it('fences a frozen unit within 2 s, and ignores it when it wakes', () => {
    // The slow pull keeps A's logger alive to hear from it.
    const script = routed('AAB', oneFlow(0, 1000, 4e6))
      .freeze('A', 'sent controller>A work 2', 2.2e6)
      .hold('B>a1 pull', 1e6);
    expect(script.run().violations).toEqual([]);
    script.expectStory('freeze A', 'sent a1>controller fenced', 'A runs 2', 'got A>a1 log 2', 'B runs 2', 'release 2');
    expect(script.timeUs('stopped A') - script.timeUs('freeze A')).toBeLessThan(2e6);
    expect(script.all(/^sent a1>.* (logged|outputs) 2/)).toEqual([]);
    expect(script.trial.fenced.attempts).toBeGreaterThan(0);
  });

  it('waits out a short freeze', () => {
    const script = routed('AA', oneFlow(0, 1000)).freeze('A', 'sent controller>A work 2', 1e6);
    const { violations, summary } = script.run();
    expect(script.timeUs('A runs 2')).toBeGreaterThan(1e6);
    expect([violations, summary.recoveries]).toEqual([[], []]);
  });

  it('does not count the time for which the fleet itself stood still', () => {
    const started: number[] = [];
    const stopped: number[] = [];
    let lastId = FLEET;
    const fleet = new Fleet({
      limits: makeSettings({ units: { min: 2, spare: 0 } }).units,
      loggers: 0,
      launcher: { start: (id) => started.push(id), stop: (id) => stopped.push(id) },
      send: () => undefined,
      newId: () => ++lastId,
    });
    fleet.flush(0);
    const [healthy, silent] = started;
    for (const id of started) fleet.handleReady(id, `${id}`, 0);
    fleet.checkHeartbeats(0);

    fleet.checkHeartbeats(10e6);
    expect(stopped).toEqual([]);

    for (let nowUs = 10e6; nowUs < 12e6; nowUs += HEARTBEAT_US) {
      fleet.heard(healthy, nowUs);
      fleet.checkHeartbeats(nowUs);
    }
    expect(stopped).toEqual([silent]);
  });
});

describe('a packet cannot take down units for ever', () => {
  it.each(['kills', 'hangs'])('gives up the packet that %s its unit, and no other', (harm) => {
    const packets = [0, 1, 2, 0, 2].map((flow, index) => ({ flow, atUs: index * 10 }));
    const script = routed('AAAAA', packets);
    const { machines, network } = script.simulation;
    // The simulator cannot stop a role in mid-step, so what a hung unit goes on to send is dropped here.
    const send = network.send.bind(network);
    network.send = (from, to, message) => {
      if (network.nodes[from]?.state !== 'frozen') send(from, to, message);
    };
    script.beforePacket = (unit, packet) => {
      if (packet !== 2) return;
      if (harm === 'kills') machines.crash(unit, () => 100);
      else machines.freeze(unit, Infinity);
    };
    const { broken, summary } = script.run();
    script.expectStory('A runs 2', 'stopped A', /^got .>controller attempt/, / runs 2$/, /^stopped [B-Z]/);
    expect(script.all(/ runs 2$/)).toHaveLength(4);
    // Two deaths make it a suspect, and two more while it runs alone convict it.
    expect(summary.recoveries).toHaveLength(4);
    expect(script.all(/^got .>controller attempt/).length).toBeGreaterThanOrEqual(2);
    expect(summary.packets).toMatchObject({ in: 5, nfErrors: 1, lost: 0 });
    expect(script.all(/^release /).sort()).toEqual(['release 1', 'release 3', 'release 4', 'release 5']);
    // The inline engine ran that packet unharmed.
    expect(broken).toEqual(['output']);
  });
});

describe('beyond the promise, every loss is counted', () => {
  it('starts a flow afresh when its unit dies with its logger, and spares the other flows', () => {
    const packets = [0, 1, 0, 1].map((flow, index) => ({ flow, atUs: index * 2000 }));
    const script = routed('ABBB', packets).crash('A', 'release 1').crash('a1', 'release 1');
    const { violations, summary } = script.run();
    script.expectStory('crash A', 'crash a1', 'B runs 3', 'B runs 4');
    expect(summary).toMatchObject({ flowsReset: 1, packets: { in: 4, lost: 0 } });
    expect(violations).toMatchObject([{ detail: 'packet 3 was processed on stale state' }, { invariant: 'output' }]);
  });

  it('`recovery: logger` keeps the state, and loses the packet in flight', () => {
    const script = routed('AAB', oneFlow(0, 1000, 5000), { recovery: 'logger' }).crash('A', 'sent controller>A work 2');
    const { summary, broken } = script.run();
    script.expectStory('crash A', 'got a1>B states', 'B runs 3');
    expect(script.all(/ runs 2/)).toEqual([]);
    expect(summary).toMatchObject({ flowsReset: 0, packets: { in: 3, lost: 1 } });
    expect(broken).toEqual(['I1', 'output']);
  });

  it('`recovery: none` runs no loggers, and loses the state too', () => {
    const script = routed('AAB', oneFlow(0, 1000, 5000), { recovery: 'none' }).crash('A', 'sent controller>A work 2');
    const { summary, broken } = script.run();
    script.expectStory('got A>controller outputs 1', 'release 1', 'crash A', 'B runs 3');
    expect(script.all(/a1| runs 2/)).toEqual([]);
    expect(summary).toMatchObject({ flowsReset: 1, packets: { in: 3, lost: 1 } });
    expect(broken).toEqual(['I1', 'output']);
  });
});
