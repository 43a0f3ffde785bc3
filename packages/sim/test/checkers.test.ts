import { LogType } from '@snf/core';
import { broadcastReplicator } from '@snf/replication';
import { describe, expect, it } from 'vitest';
import { Bounded } from '../src/checks/bounded.ts';
import { OnceInOrder } from '../src/checks/once-in-order.ts';
import type { Observer } from '../src/observer.ts';
import { oneFlow, routed, type ScriptOptions } from './support/script.ts';

// Each mutant stands beside the same run without it, so that the mutation is what the checker found.

describe('the checkers bite', () => {
  it('I1: a replica that is out of date is used with `clock: none`', () => {
    const run = (clock: ScriptOptions['clock']) =>
      routed('AAB', oneFlow(0, 1000, 1100), {
        clock,
        stateTransfer: 'proactive',
        strategies: { replicator: broadcastReplicator },
      }).run();
    expect(run('counter').broken).toEqual([]);
    expect(run('none').broken).toEqual(['I1', 'output']);
  });

  it('I2: a packet is released before it is logged', () => {
    const slowLog = () => routed('AA', oneFlow(0, 1000)).hold('A>a1 log 1', 5000);
    expect(slowLog().run().broken).toEqual([]);

    const script = slowLog();
    const { network, pipelineNode } = script.simulation;
    const send = network.send.bind(network);
    network.send = (from, to, message) => {
      send(from, to, message);
      if (message.type === LogType.log) send(to, pipelineNode.id, message.as(LogType.outputs));
    };
    expect(script.run().violations).toEqual([{ invariant: 'I2', detail: 'packet 1 left before it was logged' }]);
  });

  describe('on a bent order of release', () => {
    function violationsOf(releases: number[]) {
      const found: string[] = [];
      const checker = new OnceInOrder((invariant, detail) => found.push(`${invariant}: ${detail}`));
      const wire: Observer = { sent: (...message) => checker.sent(...message) };
      const packets = [...oneFlow(0, 10), { flow: 1, atUs: 20 }];
      const { summary } = routed('AAB', packets, { observers: [wire] }).run();
      for (const packet of releases) checker.released(packet);
      checker.finish(summary, packets.length);
      return found;
    }

    it('allows one flow to pass another', () => expect(violationsOf([3, 1, 2])).toEqual([]));

    it('I3: a packet leaves twice', () => {
      expect(violationsOf([1, 2, 2, 3])).toEqual(['I3: packet 2 was released twice']);
    });

    it('I3: a packet vanishes', () => {
      expect(violationsOf([1, 3])).toEqual(['I3: 3 packets came in, 2 left, and 0 have a named cause']);
    });

    it("I4: a flow's packets swap places", () => {
      expect(violationsOf([2, 1, 3])).toEqual(['I4: packet 1 left after packet 2 of its flow']);
    });
  });

  it('I5: a logger goes on listening to its fenced unit', () => {
    const zombie = () =>
      routed('AAB', oneFlow(0, 1000, 4e6))
        .freeze('A', 'sent controller>A work 2', 2.2e6)
        .hold('B>a1 pull', 1e6);
    expect(zombie().run().broken).toEqual([]);

    const script = zombie();
    script.on('sent a1>controller fenced', () => {
      const { role } = script.node('a1');
      const handle = role.handle.bind(role);
      // A fenced logger takes batches from the controller alone.
      role.handle = (from, message, nowUs) =>
        handle(message.type === LogType.log ? script.node('controller').id : from, message, nowUs);
    });
    expect(script.run().broken).toContain('I5');
  });

  it.each([
    [{}, undefined],
    [{ window: 7 }, '8 packets are in flight, and the window is 7'],
    [{ maxUnits: 1 }, '2 units run, and the limit is 1'],
    [{ maxFlows: 4 }, 'flow slot 13 is in use'],
  ])('I6: a run goes beyond the limit in %o', (tighter, first) => {
    const found: string[] = [];
    const bounds = { window: 8, maxUnits: 2, maxFlows: 20, ...tighter };
    const checker = new Bounded((invariant, detail) => found.push(`${invariant}: ${detail}`), bounds);
    const packets = Array.from({ length: 20 }, (_, flow) => ({ flow, atUs: flow }));
    routed('AB'.repeat(10), packets, { window: 8, units: { max: 2 }, observers: [checker] }).run();
    expect(found[0]).toBe(first && `I6: ${first}`);
  });

  it('I7: a pull vanishes, and nobody is told', () => {
    expect(routed('AB', oneFlow(0, 1000)).run().broken).toEqual([]);

    const script = routed('AB', oneFlow(0, 1000));
    const { network } = script.simulation;
    const send = network.send.bind(network);
    network.send = (from, to, message) => {
      if (message.type !== LogType.pull) send(from, to, message);
    };
    expect(script.run().violations).toEqual([{ invariant: 'I7', detail: 'the run is stuck after 1 of 2 packets' }]);
  });
});
