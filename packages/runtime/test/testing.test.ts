import { expect, test } from 'vitest';
import redirect from '../../../examples/redirect.ts';
import { defineNf, Protocol, TcpFlag } from '../src/index.ts';
import { icmp, tcp, testChain, testNf, udp } from '../src/testing/index.ts';

const query = udp('10.0.0.1:4000', '198.51.100.1:53');
const counter = defineNf({
  name: 'counter',
  processPacket(_packet, ctx) {
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    return ctx.get('seen') > 2 ? 'drop' : 'forward';
  },
  endFlow: (ctx, reason) => ctx.emit({ reason, seen: ctx.get('seen') }),
});

test('builds TCP, UDP and ICMP over both IP versions', () => {
  const run = testNf(counter);
  const { packet } = run.send(tcp('[2001:db8::1]:1', '[2001:db8::2]:80', { tcpFlags: TcpFlag.syn, payload: 'hi' }));
  expect([packet.srcIp, packet.dstPort, packet.tcpFlags, packet.payloadLength]).toEqual(['2001:db8::1', 80, 2, 2]);
  expect(run.send(icmp('10.0.0.1', '10.0.0.2')).packet.protocol).toBe(Protocol.icmp);
  expect(() => udp('10.0.0.1', '10.0.0.2:1')).toThrow('not an address and port');
});

test('a reply to a rewritten packet joins its flow, and the frame given stays as it was', () => {
  const run = testChain([{ use: counter, as: 'mine' }, { use: redirect }]);
  const before = query.slice();
  expect(run.send(query).packet.dstIp).toBe('192.0.2.53');
  expect(query).toEqual(before);
  const reply = run.send(udp('192.0.2.53:53', '10.0.0.1:4000'));
  expect([reply.packet.srcIp, reply.state]).toEqual(['198.51.100.1', { mine: { seen: 2 }, redirect: {} }]);
  expect(run.send(query).verdict).toBe('drop');
});

test('flows end by time and at the end', () => {
  const run = testNf(counter);
  run.send(query);
  expect(run.advance('299s')).toEqual([]);
  expect(run.advance('2s')).toEqual([{ nf: 'counter', packet: 1, data: { reason: 'idle', seen: 1 } }]);
  run.send(query);
  expect(run.end()).toEqual([{ nf: 'counter', packet: 2, data: { reason: 'end', seen: 1 } }]);
});

test('options are written as in a config file', () => {
  const nf = defineNf({
    name: 'echo',
    options: {
      rate: { type: 'rate', default: '1Mbps', min: 1 },
      rules: { type: 'file', list: true },
      classes: { type: 'object', list: true, default: [], fields: { burst: { type: 'size', default: '1KiB' } } },
    },
    processPacket(_packet, ctx) {
      ctx.emit(ctx.config);
      return 'forward';
    },
  });
  expect(testNf(nf, { rules: 'text', classes: {} }).send(query).events[0].data).toEqual({
    rate: 1e6,
    rules: [{ path: 'nf.echo.rules', text: 'text' }],
    classes: [{ burst: 1024 }],
  });
  expect(() => testNf(nf)).toThrow('nf.echo.rules: missing');
  expect(() => testNf(nf, { rules: '', rate: '1GBps' })).toThrow('nf.echo.rate: "1GBps" is ambiguous');
  expect(() => testNf(nf, { rules: '', rate: 0 })).toThrow('at least 1');
  expect(() => testNf(nf, { rule: '' })).toThrow('unknown key "rule"');
});

test('an error in the NF fails the test, and too much state is a refusal', () => {
  expect(() => testNf({ name: 'bad', processPacket: () => 'pass' }).send(query)).toThrow('bad failed on packet 1');
  const hoarder = { name: 'hoarder', processPacket: (_packet, ctx) => ctx.put('all', new Uint8Array(2e6)) };
  expect(testNf(hoarder).send(query).verdict).toBe('refused');
});
