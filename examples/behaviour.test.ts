import { buildIpPacket, TcpFlag } from '@snf/runtime';
import { tcp, testNf, udp } from '@snf/runtime/testing';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { frame } from '../packages/nfs/test/frames.ts';
import dnsBlocklist from './dns-blocklist.ts';
import flowExporter from './flow-exporter.ts';
import hostQuota from './host-quota.ts';
import mssClamp from './mss-clamp.ts';
import scanBlocker from './scan-blocker.ts';
import tunnel from './tunnel-6in4.ts';

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const bytesOf = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const verdictsOf = (run, ...frames) => frames.map((each) => run.send(each).verdict).join(' ');

describe('dns-blocklist', () => {
  const question = (name) =>
    `${name
      .split('.')
      .map((label) => hex([label.length, ...Buffer.from(label)]))
      .join('')}00 0001 0001`;
  const query = (name) => bytesOf(`beef 0100 0001 0000 0000 0000 ${question(name)}`);
  const COOKIE = '00 0029 1000 00008000 000c 000a0008 0102030405060708';
  const withEdns = bytesOf(`beef 0120 0001 0000 0000 0001 ${question('a.B.aDs.example')} ${COOKIE}`);
  const start = () => testNf(dnsBlocklist, { names: 'Ads.Example.' });
  const ask = (payload, run = start()) => run.send(udp('10.0.0.1:5000', '192.0.2.53:53', { payload }));

  test('answers NXDOMAIN, with the question as it was spelt, and EDNS only if asked with it', () => {
    const answers = [query('ads.example'), withEdns].map((payload) => ask(payload));
    expect(answers.map(({ verdict }) => verdict)).toEqual(['drop', 'drop']);
    expect(answers.map(({ sent }) => hex(sent[0].packet.payload))).toEqual([
      hex(bytesOf(`beef 8183 0001 0000 0000 0000 ${question('ads.example')}`)),
      hex(bytesOf(`beef 8183 0001 0000 0000 0001 ${question('a.B.aDs.example')} 00 0029 04d0 00008000 0000`)),
    ]);
  });

  test('passes other names, and responses', () => {
    const others = [
      ...['bads.example', 'example', 'ads.example.org'].map(query),
      query('ads.example').fill(0x81, 2, 3),
    ];
    expect(others.map((payload) => ask(payload).verdict)).toEqual(Array(4).fill('forward'));
  });

  test('resets a query over TCP', () => {
    const over = (name) =>
      tcp('[fd00::1]:5000', '[fd00::53]:53', { payload: Uint8Array.of(0, query(name).length, ...query(name)) });
    expect(verdictsOf(start(), over('news.example'), over('ads.example'))).toBe('forward reject');
  });

  test('never throws on a query that is cut or damaged', () => {
    const run = start();
    const place = fc.nat(withEdns.length - 1);
    const property = fc.property(place, fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 3 }), (cut, changes) => {
      const payload = Buffer.from(withEdns);
      for (const [at, byte] of changes) payload[at] = byte;
      const { verdict, sent } = ask(payload.subarray(0, payload.length - cut), run);
      return sent.length === (verdict === 'drop' ? 1 : 0);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

test("host-quota counts both directions of all of a host's flows, and starts again each period", () => {
  const run = testNf(hostQuota, { limit: 300, period: '1h' });
  const sized = (src, dst) => udp(src, dst, { payload: new Uint8Array(72) });
  const [out, back] = [(port) => sized(`10.0.0.1:${port}`, '192.0.2.1:7'), sized('192.0.2.1:7', '10.0.0.1:1')];
  expect(verdictsOf(run, out(1), back, out(2))).toBe('forward forward forward');
  expect(run.send(out(3))).toMatchObject({
    verdict: 'drop',
    events: [{ data: { host: '10.0.0.1', passedBytes: 300 } }],
  });
  run.advance('3599s');
  expect(verdictsOf(run, back, sized('10.0.0.2:1', '192.0.2.1:7'))).toBe('drop forward');
  run.advance('1s');
  expect(verdictsOf(run, back)).toBe('forward');
});

test('scan-blocker blocks a fast scanner for a while, and neither a slow one nor a busy client', () => {
  const run = testNf(scanBlocker, { ports: 2, window: '10s', block: '60s' });
  const probe = (src, port) => tcp(src, `192.0.2.1:${port}`, { tcpFlags: TcpFlag.syn });
  const [scan, busy] = [(port) => probe('10.0.0.1:1', port), (from) => probe(`10.0.0.2:${from}`, 443)];
  expect(verdictsOf(run, scan(1), scan(2), scan(3), scan(1))).toBe('forward forward drop drop');
  expect(verdictsOf(run, busy(1), busy(2), busy(3))).toBe('forward forward forward');
  run.advance('59s');
  expect(verdictsOf(run, scan(4))).toBe('drop');
  for (const port of [5, 6, 7, 8]) {
    run.advance('6s');
    expect(verdictsOf(run, scan(port))).toBe('forward');
  }
});

test('flow-exporter reports at the active timeout though no packet comes, and each packet once', () => {
  const run = testNf(flowExporter);
  const [out, back] = [udp('10.0.0.1:1', '192.0.2.1:2'), udp('192.0.2.1:2', '10.0.0.1:1')];
  verdictsOf(run, out, back, out);
  expect(run.advance('29s')).toEqual([]);
  expect(run.advance('44s').map(({ data }) => data)).toMatchObject([
    { src: '10.0.0.1', srcPort: 1, packets: 2, bytes: 84, exportedUs: 30e6, reason: 'active' },
    { src: '192.0.2.1', srcPort: 2, packets: 1, bytes: 42, exportedUs: 30e6, reason: 'active' },
  ]);
  run.send(back);
  expect(run.end().map(({ data }) => data)).toMatchObject([{ packets: 1, firstUs: 73e6, reason: 'end' }]);
});

test.each([
  ['10.0.0.1:1', '192.0.2.1:2', 1460, 1360],
  ['10.0.0.1:1', '192.0.2.1:2', 536, 536],
  ['[fd00::1]:1', '[fd00::2]:2', 1440, 1340],
])('mss-clamp, from %s to %s, makes %i into %i', (src, dst, mss, clamped) => {
  const syn = tcp(src, dst, { tcpFlags: TcpFlag.syn, payload: Uint8Array.of(2, 4, mss >> 8, mss & 255) });
  // A longer header makes the payload an option.
  syn[syn.length - 12] = 0x60;
  expect(Buffer.from(testNf(mssClamp).send(syn).frame).readUInt16BE(syn.length - 2)).toBe(clamped);
});

describe('tunnel-6in4', () => {
  const [HERE, THERE] = ['192.0.2.1', '198.51.100.1'];
  const inner = (bytes) => udp('[2001:db8::1]:1', '[2001:db8::2]:2', { payload: new Uint8Array(bytes - 48).fill(7) });
  const farEnd = () => testNf(tunnel, { local: THERE, remote: HERE });

  test('wraps IPv6, which the far end unwraps', () => {
    const wrapped = testNf(tunnel).send(inner(1480));
    const { srcIp, dstIp, protocol, ipLength } = wrapped.packet;
    expect([srcIp, dstIp, protocol, ipLength]).toEqual([HERE, THERE, 41, 1500]);
    expect(hex(farEnd().send(wrapped.frame).frame)).toBe(hex(inner(1480)));
  });

  test('tells the sender of a packet that is too big', () => {
    const { verdict, sent } = testNf(tunnel).send(inner(1481));
    const { dstIp, icmpType, icmpSeq, quoted } = sent[0].packet;
    expect([verdict, dstIp, icmpType, icmpSeq, quoted.dstPort]).toEqual(['drop', '2001:db8::1', 2, 1480, 2]);
  });

  test('drops what a stranger sends or is no IPv6 packet, and passes other IPv4', () => {
    const outer = (src, payload) => frame(src, THERE, { protocol: 41, payload });
    const [whole, ipv4] = [
      inner(100).subarray(14),
      buildIpPacket({ src: HERE, dst: THERE, payload: new Uint8Array(50) }),
    ];
    const bad = [
      outer('192.0.2.9', whole),
      ...[whole.subarray(0, 60), whole.subarray(0, 3), ipv4].map((each) => outer(HERE, each)),
    ];
    expect(verdictsOf(farEnd(), ...bad, frame(`${HERE}:1`, `${THERE}:2`))).toBe('drop drop drop drop forward');
  });
});
