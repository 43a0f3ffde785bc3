import { ReplayBuffer, StateStore } from '@snf/ft';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 10_000;
const FLOWS: number = 100_000;

function storing(): () => number {
  const store = new StateStore();
  const state = new DataView(new ArrayBuffer(64));
  for (let flow = 0; flow < FLOWS; flow++) store.set(flow, 0, state);
  let flow = 0;
  return (): number => {
    for (let packet = 0; packet < PACKETS; packet++) {
      flow = (flow + 7919) % FLOWS;
      store.set(flow, packet, state, 0, 64);
    }
    return store.clock(flow);
  };
}

function tracking(): () => number {
  const buffer = new ReplayBuffer(PACKETS);
  return (): number => {
    for (let packet = 0; packet < PACKETS; packet++) buffer.add(packet % 1000);
    for (let ticket = PACKETS - 1; ticket >= 0; ticket--) {
      let next = buffer.arrive(ticket);
      while (next >= 0) next = buffer.release(next);
    }
    return buffer.size;
  };
}

export const cases: MicroCase[] = [
  { name: 'store 64 bytes of state, 100k flows', per: 'delta', operations: PACKETS, setup: storing },
  { name: 'replay buffer, 1k flows, outputs in reverse', per: 'packet', operations: PACKETS, setup: tracking },
];
