import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { counterClock, Gate, NO_STATE, noClock } from '../src/index.ts';

const clocks = fc.oneof(fc.nat(5), fc.maxSafeNat());
const packetClocks = clocks.filter((clock) => clock > 0);
const flows = fc.constantFrom(0, 1, 255, 256, 5000);

describe.each([
  ['counter', counterClock],
  ['none', noClock],
])('the clock rule %s', (_, create) => {
  it("admits a packet on its predecessor's state, and never on no state", () => {
    const rule = create();
    fc.assert(
      fc.property(packetClocks, (clock) => {
        expect([rule.admits(clock - 1, clock), rule.admits(NO_STATE, clock)]).toEqual([true, false]);
      }),
    );
  });

  it('does not depend on earlier questions', () => {
    const used = create();
    fc.assert(fc.property(clocks, packetClocks, (a, b) => used.admits(a, b) === create().admits(a, b)));
  });

  it('makes a gate behave like one queue for each flow', () => {
    const actions = fc.oneof(
      { weight: 120, arbitrary: fc.constant('park') },
      { weight: 80, arbitrary: fc.constant('poll') },
      { weight: 1, arbitrary: fc.constant('clear') },
    );
    const steps = fc.array(fc.tuple(actions, flows, fc.constantFrom(0, 1, 1, 2, Infinity)), {
      maxLength: 400,
      size: 'max',
    });
    fc.assert(
      fc.property(steps, (script) => {
        const rule = create();
        const gate = new Gate(rule);
        let parked = [];
        for (const [index, [action, flow, lag]] of script.entries()) {
          if (action === 'park') {
            const packet = { flow, clock: 2 ** 40 + index, offset: index };
            gate.park(flow, packet.clock, packet, packet.offset);
            parked.push(packet);
          } else if (action === 'poll') {
            const head = parked.find((packet) => packet.flow === flow);
            const state = Math.max(NO_STATE, (head?.clock ?? 1) - lag);
            const due = head && rule.admits(state, head.clock) ? head : undefined;
            if (head) expect(gate.admits(state, head.clock)).toBe(due !== undefined);
            expect(gate.poll(flow, state)).toBe(due);
            if (due) expect(gate.offset).toBe(due.offset);
            parked = parked.filter((packet) => packet !== due);
          } else {
            gate.clear();
            parked = [];
          }
          expect(gate.size).toBe(parked.length);
        }
      }),
      { numRuns: 40 },
    );
  });
});

it('only the counter rule refuses state from the wrong moment', () => {
  fc.assert(
    fc.property(clocks, packetClocks, (state, packet) => {
      expect(counterClock().admits(state, packet)).toBe(state + 1 === packet);
      expect(noClock().admits(state, packet)).toBe(true);
    }),
  );
});
