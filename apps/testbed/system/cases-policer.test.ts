import { describe, it } from 'vitest';
import { captureOf, expectToGive, frame, SECOND_US, segment } from './support/cases.ts';

const [HOST, SERVER] = ['10.1.2.3:33000', '198.51.100.20:443'];

const policer = (options = {}) => ({ nf: [{ use: 'policer', ...options }] });
const datagrams = (count: number, bytes: number) =>
  Array(count).fill(frame(HOST, SERVER, { payload: new Uint8Array(bytes - 42) }));
const expectAllToPass = (options: object, input: Buffer) => expectToGive(policer(options), input, input);

describe('the policer, inline and with a move after every packet', () => {
  it('passes jittered packets at 80% of its rate', () =>
    expectAllToPass(
      { rate: '4Mbps', burst: '1KB' },
      captureOf(datagrams(2000, 100), (at) => at * 250 + ((at * 7919) % 200)),
    ));

  it('passes a capture at a tenth of its rate that was appended to itself', () =>
    expectAllToPass(
      { rate: '800kbps', burst: '2KB' },
      captureOf(datagrams(200, 1000), (at) => (at % 100) * 100_000),
    ));

  it('passes offloaded frames that are larger than the default burst', () => {
    const frames = [0, 1, 2, 3, 4].map((at) => segment(HOST, SERVER, 'ack', at * 40_000, 1, 'x'.repeat(40_000)));
    return expectAllToPass(
      {},
      captureOf(frames, (at) => at * SECOND_US),
    );
  });

  it.each([17, 'udp'])('takes %s as the protocol of a class', (protocol) =>
    expectToGive(
      policer({ classes: [{ protocol, rate: '1kbps', burst: 100 }] }),
      captureOf(datagrams(5, 100)),
      captureOf(datagrams(1, 100)),
      { dropped: 4 },
    ),
  );
});
