import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InFlight } from '../src/controller/in-flight.ts';
import { type Line, Lines } from '../src/controller/lines.ts';
import { TicketSet } from '../src/controller/ticket-set.ts';

describe('a ticket set', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom('open', 'settle', 'add', 'add', 'delete', 'list'), fc.nat(999)), {
    maxLength: 150,
    size: 'max',
  });

  it('lists its members by age, however often the ring has wrapped', () => {
    fc.assert(
      fc.property(
        fc.constantFrom(1, 4, 32, 64, 256),
        fc.constantFrom(0, 2 ** 31 - 40, 2 ** 40),
        steps,
        (window, first, all) => {
          const ring = Object.assign(new InFlight(window), { opened: first, settled: first });
          const set = new TicketSet(ring);
          /** By how many were opened before each, sorted. */
          let members: number[] = [];
          for (const [step, pick] of all) {
            const open = ring.opened - ring.settled;
            const place = ring.settled + (pick % open);
            if (step === 'open') ring.opened += Math.min(pick, window - open);
            else if (step === 'settle') ring.settled = Math.min(ring.settled + pick, members[0] ?? ring.opened);
            else if (step === 'list') {
              const listed = [];
              for (let at = set.oldest(); at >= 0 && listed.length <= window; at = set.after(at)) listed.push(at);
              expect(listed).toEqual(members.map((member) => member % window));
              expect(set.size).toBe(members.length);
            } else if (step === 'delete' && open > 0) {
              const victim = members[pick % (members.length + 1)] ?? place;
              set.delete(victim % window);
              members = members.filter((member) => member !== victim);
            } else if (open > 0 && !members.includes(place)) {
              set.add(place % window);
              members = [...members, place].sort((a, b) => a - b);
            }
          }
        },
      ),
      { numRuns: 200 },
    );
  });
});

describe('lines', () => {
  const flows = fc.array(fc.oneof(fc.nat(8), fc.constantFrom(255, 256, 512, 70_000)), { maxLength: 60, size: 'max' });

  it('are found by their flow for as long as they are open, and are reused', () => {
    fc.assert(
      fc.property(flows, (toggled) => {
        const lines = new Lines();
        const open = new Map<number, Line>();
        let most = 0;
        for (const flow of toggled) {
          const line = open.get(flow);
          if (line === undefined) open.set(flow, lines.open(flow));
          else {
            lines.close(line);
            open.delete(flow);
          }
          most = Math.max(most, open.size);
          expect(toggled.filter((each) => lines.get(each) !== open.get(each))).toEqual([]);
        }
        const listed = lines.all.slice(0, lines.size).map(({ flow }) => flow);
        expect(listed.sort()).toEqual([...open.keys()].sort());
        expect(lines.all).toHaveLength(most);
      }),
    );
  });
});
