import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Heartbeats, ReplayBuffer } from '../src/index.ts';

const script = (step) => fc.array(step, { maxLength: 80, size: 'max' });
const tickets = (packets) => packets.map((packet) => packet.ticket);

it('a replay buffer releases each flow in order and once, and knows what to replay', () => {
  const steps = script(fc.tuple(fc.boolean(), fc.constantFrom(0, 1, 256, 3000), fc.nat(100)));
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 9 }), steps, (capacity, all) => {
      const buffer = new ReplayBuffer(capacity);
      let held = [];
      let added = 0;
      for (const [adds, flow, pick] of all) {
        const hasRoom = held.every((packet) => added - packet.number < capacity);
        expect(buffer.hasRoom).toBe(hasRoom);
        if (adds && !hasRoom) expect(() => buffer.add(flow)).toThrow('full');
        else if (adds) held.push({ ticket: buffer.add(flow), flow, number: added++, arrived: false });
        else {
          const ticket = pick % capacity;
          const released = [];
          for (let next = buffer.arrive(ticket); next >= 0; next = buffer.release(next)) released.push(next);
          for (const packet of held) packet.arrived ||= packet.ticket === ticket;
          const due = held.filter((a) => held.every((b) => b.flow !== a.flow || b.number > a.number || b.arrived));
          expect(released).toEqual(tickets(due));
          held = held.filter((packet) => !due.includes(packet));
        }
        const pending = held.filter((packet) => !packet.arrived);
        const overtaken = pending.filter((a) =>
          held.some((b) => b.flow === a.flow && b.number > a.number && b.arrived),
        );
        expect([buffer.size, buffer.pending(), buffer.overtaken()]).toEqual([
          held.length,
          tickets(pending),
          tickets(overtaken),
        ]);
        expect(held.map(({ ticket }) => [buffer.flowOf(ticket), buffer.isPending(ticket)])).toEqual(
          held.map((packet) => [packet.flow, !packet.arrived]),
        );
      }
    }),
  );
});

it('a gap between checks counts as at most two intervals of silence', () => {
  const nodes = [0, 1, 2];
  const steps = script(fc.tuple(fc.oneof(fc.nat(250), fc.nat(1e6)), fc.subarray(nodes), fc.nat(9)));
  fc.assert(
    fc.property(steps, (all) => {
      const heartbeats = new Heartbeats(100);
      const silences = new Map();
      let nowUs = 5000;
      heartbeats.check(nowUs);
      for (const [gapUs, heard, forgotten] of all) {
        nowUs += gapUs;
        for (const [node, silenceUs] of silences) silences.set(node, silenceUs + Math.min(gapUs, 200));
        for (const node of heard) {
          heartbeats.heard(node, nowUs);
          silences.set(node, 0);
        }
        heartbeats.forget(forgotten);
        silences.delete(forgotten);
        heartbeats.check(nowUs);
        expect(nodes.map((node) => heartbeats.silenceUs(node, nowUs))).toEqual(
          nodes.map((node) => silences.get(node) ?? 0),
        );
      }
    }),
  );
});

it.each([0, -1, Number.NaN])('%d is no capacity and no interval', (value) => {
  expect(() => new ReplayBuffer(value)).toThrow('capacity');
  expect(() => new Heartbeats(value)).toThrow('intervalUs');
});
