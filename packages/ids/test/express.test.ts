import { TcpFlag } from '@snf/packet';
import { testNf } from '@snf/runtime/testing';
import fc from 'fast-check';
import { afterEach, expect, it, vi } from 'vitest';
import { Express } from '../src/flow/express.ts';
import ids from '../src/index.ts';
import { client, HANDSHAKE, rules, server, udp } from './support.ts';

const LITERALS = ['content:"NEEDLE";', 'content:"pin"; nocase;'];
const RULE_SETS = [
  rules(...LITERALS),
  rules(...LITERALS, 'flow:to_client; content:"EDL";', 'drop tcp|content:"LEpin";', 'pass tcp|content:"pinpin";'),
  rules(...LITERALS, 'tcpv4-csum:invalid;', 'ipv6.hdr; content:"|60|";', 'tcp.hdr; content:"|0f a0|"; ttl:64;'),
];
const UDP_RULE_SETS = [
  rules(
    ...LITERALS,
    'alert udp|flow:to_client; content:"EDL";',
    'drop udp|content:"stop";',
    'pass udp|content:"pinpin";',
  ),
  rules(
    'alert udp|content:"NEE"; depth:3;',
    'alert udp|flow:to_server; dsize:1;',
    'alert udp|dns.query; content:"pin";',
  ),
];
const QUERY = '\0\x01\x01\0\0\x01\0\0\0\0\0\0\x03pin\0\0\x01\0\x01';
const IPV6 = [
  { src: '2001:db8::1', dst: '2001:db8::2' },
  { src: '2001:db8::2', dst: '2001:db8::1' },
];
const mostly = (usual, ...others) =>
  fc.oneof({ weight: 14, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));
const step = fc.record({
  side: fc.constantFrom(0, 0, 1),
  text: fc.constantFrom('', '', '\0', '\0NEE', 'DLE', 'pin', '\0'.repeat(201), '\xff'.repeat(3000), 'GET / '),
  seqOff: mostly(0, -3, -1, 2, 70_000),
  ackOff: mostly(0, -5, 1, 2, -(2 ** 25)),
  tcpFlags: mostly(TcpFlag.ack, 0, TcpFlag.fin | TcpFlag.ack, TcpFlag.rst, TcpFlag.syn),
  window: mostly(undefined, 0, 100),
  harm: mostly('none', 'checksum', 'ip', 'cut', 'offset', 'udp'),
});

function framesOf(steps, isIpv6, isOneWay) {
  const sent = [0, 0];
  return steps.map(({ side: wanted, text, seqOff, ackOff, tcpFlags, window, harm }) => {
    const side = isOneWay ? 0 : wanted;
    const more = { tcpFlags, tcpWindow: window, ...(isIpv6 && IPV6[side]) };
    const at = sent[side] + seqOff + 2 ** 32;
    if (harm === 'udp') return udp(text, isIpv6 ? IPV6[0] : {});
    const frame =
      side === 0
        ? client(at, text, { ...more, tcpAck: (100 + sent[1] + ackOff) >>> 0 })
        : server(at % 2 ** 32 >= 2 ** 31 ? 0 : at % 2 ** 32, text, sent[0] + ackOff + 2 ** 32, more);
    if (seqOff === 0) sent[side] += text.length;
    const tcpAt = isIpv6 ? 54 : 34;
    if (harm === 'checksum') frame[frame.length - 1] ^= 1;
    if (harm === 'ip') frame[isIpv6 ? 21 : 24] ^= 1;
    if (harm === 'offset') frame[tcpAt + 12] = text.length % 2 ? 0x40 : 0x70;
    return harm === 'cut' && text.length > 1 && !isIpv6 ? frame.with(17, frame[17] - 1 || 1) : frame;
  });
}

const datagram = fc.record({
  text: fc.constantFrom('', 'x', 'NEEDLE', 'a PIN', 'EDL', 'NEE', 'DLE', 'stop', 'pinpin', QUERY),
  isAnswer: fc.boolean(),
  port: fc.constantFrom(53, 5000),
});

function datagramOf({ text, isAnswer, port }) {
  const [asker, answerer] = isAnswer ? ['dst', 'src'] : ['src', 'dst'];
  const ends = { [asker]: '10.0.0.1', [answerer]: '10.0.0.2' };
  return udp(text, { ...ends, [`${asker}Port`]: 4000, [`${answerer}Port`]: port });
}

function expectTwins(text, frames) {
  const fast = testNf(ids, { rules: text });
  vi.stubGlobal('WebAssembly', undefined);
  const plain = testNf(ids, { rules: text });
  vi.unstubAllGlobals();
  for (const frame of frames) {
    if (frame[14] === 0x45 && frame[16] * 256 + frame[17] > frame.length - 14) continue;
    const [one, other] = [fast, plain].map((run) => {
      const { verdict, events, state } = run.send(frame);
      return JSON.stringify([verdict, events, state], (_, value) =>
        value instanceof Uint8Array ? Buffer.from(value).toString('hex') : value,
      );
    });
    expect(one).toBe(other);
  }
}

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

it('gives the same verdicts, alerts and state with the copy and the short way as without WebAssembly', () => {
  const take = vi.spyOn(Express.prototype, 'take');
  const steps = fc.array(step, { maxLength: 40, size: 'max' });
  fc.assert(
    fc.property(fc.constantFrom(...RULE_SETS), steps, fc.nat(3), fc.nat(3), fc.nat(3), (text, all, a, b, c) => {
      expectTwins(text, [...(a > 1 ? HANDSHAKE : []), ...framesOf(all, b === 0, c === 0)]);
    }),
    { numRuns: 50 },
  );
  expect(take.mock.results.filter(({ value }) => value).length).toBeGreaterThan(15);
});

it('gives the same for datagrams', () => {
  const passes = vi.spyOn(Express.prototype, 'passesDatagram');
  const datagrams = fc.array(datagram, { minLength: 10, maxLength: 30 });
  fc.assert(
    fc.property(fc.constantFrom(...UDP_RULE_SETS), datagrams, (text, all) => expectTwins(text, all.map(datagramOf))),
    { numRuns: 30 },
  );
  expect(passes.mock.results.filter(({ value }) => value).length).toBeGreaterThan(15);
});
