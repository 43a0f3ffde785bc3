import fc from 'fast-check';
import { expect, it } from 'vitest';
import { counterClock, Gate, NO_STATE, noClock, Stamper } from '../src/index.ts';

const FLOWS = [0, 1, 255, 256, 5000];

/**
 * Runs each packet on the worker that it names, and gives each flow's longest history. A flow's state is the list of
 * packets that ran on it, and a copy of every state goes to every worker. `picks` orders the deliveries; only one flow's
 * packets to one worker keep their order.
 */
function spread(rule, packets, picks) {
  const stamper = new Stamper();
  const workers = [0, 1, 2].map(() => ({ gate: new Gate(rule), states: new Map() }));
  const histories = new Map();
  const inTransit = packets.map((packet, id) => ({ ...packet, id, clock: stamper.stamp(packet.flow) }));
  function share(flow, state) {
    if (state.ran.length >= (histories.get(flow)?.length ?? 0)) histories.set(flow, state.ran);
    for (const worker of workers.keys()) inTransit.push({ flow, worker, state });
  }
  for (const flow of FLOWS) share(flow, { clock: 0, ran: [] });

  for (let step = 0; inTransit.length > 0; step++) {
    const picked = inTransit[picks[step % picks.length] % inTransit.length];
    const isAhead = ({ flow, worker, state }) => !state && flow === picked.flow && worker === picked.worker;
    const message = picked.state ? picked : inTransit.find(isAhead);
    inTransit.splice(inTransit.indexOf(message), 1);
    const { flow, state } = message;
    const { gate, states } = workers[message.worker];
    const clock = () => states.get(flow)?.clock ?? NO_STATE;
    if (!state) gate.park(flow, message.clock, message, message.id);
    else if (state.clock > clock()) states.set(flow, state);
    for (let packet = gate.poll(flow, clock()); packet; packet = gate.poll(flow, clock())) {
      states.set(flow, { clock: packet.clock, ran: [...states.get(flow).ran, gate.offset] });
      share(flow, states.get(flow));
    }
  }
  expect(workers.map(({ gate }) => gate.size)).toEqual([0, 0, 0]);
  return FLOWS.map((flow) => histories.get(flow));
}

const inOrder = (packets) => FLOWS.map((flow) => [...packets.keys()].filter((id) => packets[id].flow === flow));
const scenes = fc.tuple(
  fc.array(fc.record({ flow: fc.constantFrom(...FLOWS), worker: fc.nat(2) }), { maxLength: 300, size: 'max' }),
  fc.array(fc.nat(), { minLength: 1 }),
);

it('counterClock gives the sequential result, however work and copies of state overtake each other', () => {
  fc.assert(
    fc.property(scenes, ([packets, picks]) => {
      expect(spread(counterClock(), packets, picks)).toEqual(inOrder(packets));
    }),
  );
});

it('noClock loses updates when a flow moves, and none when it stays', () => {
  for (const [packets, picks] of fc.sample(scenes, { seed: 1, numRuns: 10 })) {
    const staying = packets.map(({ flow }) => ({ flow, worker: flow % 3 }));
    expect(spread(noClock(), staying, picks)).toEqual(inOrder(staying));
  }
  const moving = [0, 1].map((worker) => ({ flow: 0, worker }));
  expect(spread(noClock(), moving, [0])[0]).toEqual([1]);
  expect(spread(counterClock(), moving, [0])[0]).toEqual([0, 1]);
});

it('a flow that waits holds up no other, and takes no state from after its turn', () => {
  const gate = new Gate();
  const clock = 2 ** 40;
  gate.park(1, clock, 'waits');
  gate.park(2, 1, 'goes');
  expect([gate.poll(1, clock - 2), gate.poll(2, 0), gate.poll(1, clock)]).toEqual([undefined, 'goes', undefined]);
  expect(gate.poll(1, clock - 1)).toBe('waits');
});

it('a cleared gate forgets its packets, and takes new ones', () => {
  const gate = new Gate();
  for (const flow of [1, 2]) gate.park(flow, 1, 'old');
  gate.clear();
  gate.park(1, 1, 'new');
  expect([gate.poll(2, 0), gate.poll(1, 0), gate.poll(1, 0), gate.size]).toEqual([undefined, 'new', undefined, 0]);
});
