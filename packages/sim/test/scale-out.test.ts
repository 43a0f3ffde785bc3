import { controlMessage, type Message, MessageType } from '@snf/core';
import { roundRobinAssigner } from '@snf/packing';
import { describe, expect, it } from 'vitest';
import { checkContinuity, type Passage } from '../src/checks/continuity.ts';
import { packetsIn } from '../src/checks/records.ts';
import type { Node } from '../src/node.ts';
import type { Observer } from '../src/observer.ts';
import { Failover } from './support/failover.ts';
import { makeSettings, type TestPacket } from './support/fixtures.ts';
import { oneFlow, Script } from './support/script.ts';

const everyMs = (count: number, flows: number): TestPacket[] =>
  Array.from({ length: count }, (_, index) => ({ flow: index % flows, atUs: index * 1000 }));

describe('several controllers', () => {
  it("give the inline engine's output when a unit that they share dies", () => {
    const script = new Script(everyMs(30, 6), { controllers: 3, units: { min: 1 } }).crash('A', 'A runs 10');
    const { violations, summary } = script.run();
    expect(violations).toEqual([]);
    expect(summary.recoveries).toMatchObject([{ role: 'unit' }]);
  });

  it('go on while the manager is dead, and a new one relearns the same leases', () => {
    const leases = new Map<Node, unknown[]>();
    const grants: Observer = {
      sent(from, _to, { control, lane }) {
        if (control?.kind === 'grant')
          leases.set(from, Object.assign(leases.get(from) ?? [], { [lane]: control.leases }));
      },
    };
    const options = { controllers: 3, units: { min: 2 }, startupUs: 10_000, observers: [grants] };
    // After A's death the leases lie otherwise than a fresh start would deal them.
    const script = new Script(everyMs(50, 6), options).crash('A', 'release 3').crash('manager', 'release 20');
    expect(script.run().violations).toEqual([]);
    script.expectStory('crash manager', 'release 21', 'release 29', /^sent manager2>.* grant$/, 'release 50');
    const [first, second] = leases.values();
    expect(first).toHaveLength(3);
    expect(second).toEqual(first);
  });

  it('are caught when a manager leases a unit twice', () => {
    const script = new Script(everyMs(6, 3), { controllers: 2 });
    const { network } = script.simulation;
    const send = network.send.bind(network);
    network.send = (from, to, message) => {
      const { control, lane } = message;
      if (control?.kind !== 'grant') return send(from, to, message);
      send(
        from,
        to,
        controlMessage({ ...control, leases: control.leases.map(({ unit }) => ({ unit, share: 1 })) }, lane),
      );
    };
    expect(script.run().broken).toEqual(['leases']);
  });
});

describe('a successor', () => {
  /** Two units in turn. `strike` comes once, as soon as packet `after` has been released. */
  function service(packets: TestPacket[], after: number, strike: (run: Failover) => void, idleTimeoutUs = 300e6) {
    const settings = makeSettings({
      units: { min: 2 },
      flows: { idleTimeoutUs },
      strategies: { assigner: roundRobinAssigner },
    });
    let hasStruck = false;
    const delivered = () => {
      if (hasStruck || run.passages[after - 1]?.release === undefined) return;
      hasStruck = true;
      run.machines.soon(() => strike(run));
    };
    const run = new Failover({ packets, settings, observers: [{ delivered }] });
    return run;
  }
  const crashController = ({ machines, leader }: Failover) => machines.crash(leader, () => 0);

  it("takes each flow's port and state from the loggers, also those of a dead unit", () => {
    const run = service(everyMs(8, 4), 4, (failover) => {
      crashController(failover);
      failover.machines.crash(failover.machines.running('unit')[0]);
    });
    expect(run.judge()).toMatchObject({ violations: [], flowsTakenOver: 4 });
    const releases = run.passages.map(({ release }) => release);
    expect(releases.slice(4).map((release) => release?.updates)).toEqual([[1, 5], [2], [7], [4, 8]]);
  });

  it('gets the outputs of a logger that hears of it later than its unit does', () => {
    const run = service(everyMs(6, 2), 2, (failover) => {
      crashController(failover);
      failover.network.delayUs = (from, to) => (from.kind === 'controller' && to.kind === 'logger' ? 1000 : 0);
    });
    expect(run.judge()).toMatchObject({ violations: [], flowsTakenOver: 2 });
  });

  it('keeps the later of two flows with one key, when the end of the first was never logged', () => {
    const run = service(oneFlow(0, 6000, 8000), 2, crashController, 5000);
    const endsFlow = (message: Message) =>
      message.type === MessageType.work && packetsIn(message).some(({ packet }) => packet === 0);
    run.network.delayUs = (from, _to, message) => (from === run.controllers[0] && endsFlow(message) ? 1e6 : 0);
    expect(run.judge().violations).toEqual([]);
    expect(run.passages[2].release).toMatchObject({ term: 1, updates: [2] });
  });

  it('is not disturbed by its predecessor, which wakes with packets in its socket', () => {
    const run = service(everyMs(20, 2), 4, ({ machines, leader }) => machines.freeze(leader, 1_405_000));
    const { violations, zombieMessages } = run.judge();
    expect(violations).toEqual([]);
    expect(zombieMessages).toBeGreaterThan(0);
    expect(run.passages.filter(({ release }) => release === undefined).map(({ packet }) => packet)).toEqual([5, 6, 7]);
  });
});

describe('the continuity checker', () => {
  const passage = (packet: number, flow: number, port: number, updates: number[]): Passage => ({
    packet,
    flow,
    arrivedUs: packet,
    admittedUs: packet,
    release: { term: packet, port, updates },
  });

  it.each([
    ['a flow that goes on', passage(2, 0, 80, [1, 2]), []],
    ['a new port', passage(2, 0, 81, [1, 2]), ['ports']],
    ['a port given twice', passage(2, 1, 80, [2]), ['ports']],
    ['a lost update', passage(2, 0, 80, [2]), ['I1']],
    ['an update applied twice', passage(2, 0, 80, [1, 1, 2]), ['I3']],
    ['a flow that had expired', passage(200, 0, 81, [200]), []],
  ])('judges %s', (_name, second, expected) => {
    const found: string[] = [];
    checkContinuity([passage(1, 0, 80, [1]), second], 100, (invariant) => found.push(invariant));
    expect(found).toEqual(expected);
  });
});
