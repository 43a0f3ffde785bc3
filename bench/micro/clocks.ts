import { Gate, Stamper } from '@snf/clocks';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 10_000;
const FLOWS: number = 100_000;

function stamping(): () => number {
  const stamper = new Stamper();
  let flow = 0;
  return (): number => {
    for (let packet = 0; packet < PACKETS; packet++) {
      flow = (flow + 7919) % FLOWS;
      stamper.stamp(flow);
    }
    return flow;
  };
}

function parking(): () => number {
  const gate = new Gate<Uint8Array>();
  const buffer = new Uint8Array(0);
  return (): number => {
    for (let packet = 0; packet < PACKETS; packet++) gate.park((packet * 7919) % FLOWS, 1, buffer, packet);
    for (let packet = 0; packet < PACKETS; packet++) gate.poll((packet * 7919) % FLOWS, 0);
    return gate.size;
  };
}

export const cases: MicroCase[] = [
  { name: 'stamp, 100k flows', per: 'packet', operations: PACKETS, setup: stamping },
  { name: 'park and poll, 10k flows waiting', per: 'packet', operations: PACKETS, setup: parking },
];
