import { expect, test } from 'vitest';
import redirect from '../../../examples/redirect.ts';
import { buildIpPacket, defineNf, Protocol, TcpFlag } from '../src/index.ts';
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

test('shows replies, rejections and resized packets, with translations undone', () => {
  const nf = defineNf({
    name: 'answer',
    processPacket(packet, ctx) {
      if (packet.protocol === Protocol.tcp) return 'reject';
      ctx.reply({ payload: 'no' });
      packet.setPayload(new Uint8Array(100));
    },
  });
  const run = testChain([{ use: redirect }, { use: nf }]);
  const { verdict, packet, frame, sent } = run.send(query);
  expect([verdict, packet.payloadLength, frame.length]).toEqual(['forward', 100, 142]);
  expect(sent.map((each) => [each.packet.srcIp, each.packet.dstMac, each.frame.length])).toEqual([
    ['198.51.100.1', packet.srcMac, expect.any(Number)],
  ]);
  const rejected = run.send(tcp('10.0.0.1:4000', '198.51.100.1:53', { tcpFlags: TcpFlag.syn }));
  const [{ packet: reset }] = rejected.sent;
  expect([rejected.verdict, reset.srcIp, reset.tcpFlags]).toEqual([
    'reject',
    '198.51.100.1',
    TcpFlag.rst | TcpFlag.ack,
  ]);
  expect(run.send(tcp('10.0.0.1:4001', '198.51.100.1:80', { tcpFlags: TcpFlag.rst })).sent).toEqual([]);
  expect(run.sent).toEqual([...sent, ...rejected.sent]);
});

test('ticks and ends come in time order, and may send', () => {
  const run = testNf({
    name: 'ticker',
    tickEvery: () => 120e6,
    processPacket() {},
    tickFlow(ctx) {
      ctx.emit(ctx.nowUs / 1e6);
      ctx.send(buildIpPacket({ src: '192.0.2.9', dst: ctx.flow.srcAddress, srcPort: 1, dstPort: ctx.flow.srcPort }));
    },
    endFlow: (ctx) => ctx.emit(`end ${ctx.nowUs / 1e6}`),
  });
  run.send(query);
  run.advance('100s');
  run.send(udp('10.0.0.2:5000', '198.51.100.1:53', { vlanIds: [7] }));
  expect(run.advance('1h').map(({ data }) => data)).toEqual([120, 220, 240, 'end 300', 340, 'end 400']);
  expect(run.sent.map(({ packet }) => `${packet.dstPort} ${packet.vlanId}`)).toEqual([
    '4000 0',
    '5000 7',
    '4000 0',
    '5000 7',
  ]);
});

test('shared state crosses flows, drops packets and is forgotten', () => {
  const run = testNf({
    name: 'hosts',
    sharedTimeout: () => 1e6,
    processPacket: (packet, ctx) => ctx.share(packet.srcIp, packet.srcPort),
    processShared(port, ctx) {
      if (port === 13) ctx.reply();
      ctx.put('ports', [...(ctx.get('ports') ?? []), port]);
      ctx.emit(ctx.key);
      return ctx.get('ports').length > 1 ? 'drop' : 'forward';
    },
  });
  const first = run.send(query);
  const second = run.send(udp('10.0.0.1:4001', '198.51.100.1:53'));
  expect([first.verdict, first.shared]).toEqual(['forward', { hosts: { '10.0.0.1': { ports: [4000] } } }]);
  expect([second.verdict, second.events[0].data]).toEqual(['drop', '10.0.0.1']);
  run.advance('2s');
  expect(run.send(udp('10.0.0.2:1', '198.51.100.1:53')).shared).toEqual({ hosts: { '10.0.0.2': { ports: [1] } } });
  expect(() => run.send(udp('10.0.0.2:13', '198.51.100.1:53'))).toThrow(
    'in processShared: a shared key has no ctx.reply',
  );
});
