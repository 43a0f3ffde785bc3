import { describe, expect, it } from 'vitest';
import { captureOf, expectToGive, handshake, IP_AT, ip, runCase, SECOND_US, segment } from './support/cases.ts';

const [CLIENT, VIP, BACKEND] = ['203.0.113.40:33000', '198.51.100.5:443', '192.0.2.11:8443'];
const CONFIG = { nf: [{ use: 'lb', vip: VIP, backends: [BACKEND] }] };

/** What a client and the backend send, and what the other one must get. */
function expectBalanced(traffic: (called: string, answering: string) => Uint8Array[], seconds: number[]) {
  const timeUsAt = (at: number) => seconds[at] * SECOND_US;
  return expectToGive(CONFIG, captureOf(traffic(VIP, BACKEND), timeUsAt), captureOf(traffic(BACKEND, VIP), timeUsAt));
}

const opening = (called: string, answering: string) => [
  handshake(CLIENT, called)[0],
  handshake(CLIENT, answering)[1],
  handshake(CLIENT, called)[2],
];

describe('the load balancer, inline and with a move after every packet', () => {
  it('leaves a direct connection alone that has the port of a closed one to the vip', () =>
    expectBalanced(
      (called, answering) => [
        ...opening(called, answering),
        segment(CLIENT, called, 'fin ack', 101, 901),
        segment(answering, CLIENT, 'fin ack', 901, 102),
        segment(CLIENT, called, 'ack', 102, 902),
        segment(CLIENT, BACKEND, 'syn', 70_000),
        segment(BACKEND, CLIENT, 'syn ack', 40, 70_001),
      ],
      [0, 1, 2, 3, 4, 5, 130, 131],
    ));

  it('hides the backend of a connection that was silent for nine minutes', () =>
    expectBalanced(
      (called, answering) => [...opening(called, answering), segment(answering, CLIENT, 'ack', 901, 101, 'news')],
      [0, 1, 2, 542],
    ));

  it("gives a backend's call to its own vip another source", async () => {
    const { frames } = await runCase(CONFIG, captureOf([segment(`${ip(BACKEND)}:33000`, VIP, 'syn', 100)]));
    const source = `${frames[0].subarray(IP_AT + 12, IP_AT + 16).join('.')}:${frames[0].readUInt16BE(IP_AT + 20)}`;
    expect(ip(source)).not.toBe(ip(BACKEND));
    expect(frames).toEqual([Buffer.from(segment(source, BACKEND, 'syn', 100))]);
  });
});
