import { TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { testNf } from '@snf/runtime/testing';
import { describe, expect, it } from 'vitest';
import lb from '../src/lb/index.ts';
import { destinationOf, errorAbout, frame, icmp, ip, sourceOf } from './frames.ts';
import { pipeline } from './pipeline.ts';

const link = (vip, backends) => ({ name: 'lb', nf: lb, options: { vip, backends, log: false } });
const lbWith = (vip, ...backends) => pipeline(link(vip, backends));
const [CLIENT, VIP, BACKEND] = ['10.0.0.1:40000', '198.51.100.1:80', '192.0.2.1:8080'];
const pool = (length) => Array.from({ length }, (_, at) => `192.0.2.${at + 1}:8080`);

describe.each([
  ['IPv4', CLIENT, VIP, BACKEND, '203.0.113.254'],
  ['IPv6', '[fd00::1]:40000', '[2001:db8::1]:80', '[2001:db8:1::1]:8080', '[2001:db8::fe]'],
])('lb over %s', (version, client, vip, backend, router) => {
  it.each(['tcp', 'udp'])('sends %s to a backend, and its reply back from the vip', (protocol) => {
    const [send, more] = [lbWith(vip, backend), { protocol, payload: 'hello' }];
    expect(send(frame(client, vip, more))).toEqual(frame(client, backend, more));
    expect(send(frame(backend, client, more))).toEqual(frame(vip, client, more));
  });

  const drained = [{ address: backend, weight: 0 }];

  it.each([
    ['with a port', vip, [backend]],
    ['without a port or a backend', ip(vip), drained],
  ])('answers a ping to a vip %s', (_, written, backends) => {
    const echo = { icmpId: 7, icmpSeq: 3, payload: 'hello' };
    const { verdict, sent } = testNf(lb, { vip: written, backends }).send(icmp(client, vip, echo));
    expect([verdict, sent.length]).toEqual(['drop', 1]);
    const { dstIp, icmpType, icmpId, icmpSeq, payload } = sent[0].packet;
    const answer = [dstIp, icmpType, icmpId, icmpSeq, Buffer.from(payload).toString()];
    expect(answer).toEqual([ip(client), version === 'IPv4' ? 0 : 129, 7, 3, 'hello']);
  });

  it('rejects new connections from the vip while no backend has weight', () => {
    const run = testNf(lb, { vip, backends: drained, log: true });
    const { verdict, sent } = run.send(frame(client, vip, { protocol: 'tcp', tcpFlags: TcpFlag.syn }));
    expect([verdict, sourceOf(sent[0].frame), sent[0].packet.tcpFlags]).toEqual([
      'reject',
      vip,
      TcpFlag.rst | TcpFlag.ack,
    ]);
    expect([run.warnings.length, run.end()]).toEqual([1, []]);
  });

  it('keeps open flows when all weights go, and takes rejected ones when one is back', () => {
    const [send, other] = [lbWith(vip, backend), client.replace('40000', '40001')];
    const late = [frame(other, vip), frame(other, vip, { protocol: 'tcp', tcpFlags: TcpFlag.syn })];
    send(frame(client, vip));
    send.reconfigure(link(vip, drained));
    expect(send.all([frame(client, vip), ...late, ...late])).toEqual([
      frame(client, backend),
      ...Array(4).fill('reject'),
    ]);
    send.reconfigure(link(vip, [backend]));
    expect(send.all(late).map(destinationOf)).toEqual([backend, backend]);
  });

  it('takes fragments along, last first', () => {
    // fragmentFrame derives an IPv6 datagram's id from its addresses, which the translation changes.
    const withOneId = (piece) => (version === 'IPv6' ? piece.fill(1, 58, 62) : piece);
    const pieces = (src, dst) =>
      fragmentFrame(frame(src, dst, { payload: 'fragment'.repeat(20) }), 64)
        .map(withOneId)
        .reverse();
    const send = lbWith(vip, backend);
    expect(send.all(pieces(client, vip))).toEqual(pieces(client, backend));
    expect(send.all(pieces(backend, client))).toEqual(pieces(vip, client));
  });

  it("takes ICMP errors along, and keeps a router's address", () => {
    const send = lbWith(vip, backend);
    const [request, reply] = [frame(client, vip), frame(backend, client)];
    const [requestOut, replyOut] = send.all([request, reply]);
    expect(send(errorAbout(requestOut, backend, client))).toEqual(errorAbout(request, vip, client));
    expect(send(errorAbout(requestOut, router, client))).toEqual(errorAbout(request, router, client));
    expect(send(errorAbout(replyOut, router, vip))).toEqual(errorAbout(reply, router, backend));
    expect(send(errorAbout(request, router, client))).toEqual(errorAbout(requestOut, router, client));
  });
});

describe('lb', () => {
  it('keeps the port for a bare backend, and takes every port for a bare vip', () => {
    expect(destinationOf(lbWith(VIP, '192.0.2.1')(frame(CLIENT, VIP)))).toBe('192.0.2.1:80');
    expect(destinationOf(lbWith('198.51.100.1', '192.0.2.1')(frame(CLIENT, '198.51.100.1:7')))).toBe('192.0.2.1:7');
    const out = lbWith('2001:db8::1', '[2001:db8::2]')(frame('[fd00::1]:1', '[2001:db8::1]:7'));
    expect(destinationOf(out)).toBe('[2001:db8::2]:7');
  });

  it('balances a ping to a vip without a port', () => {
    const send = lbWith('198.51.100.1', BACKEND);
    const echo = (src, dst, icmpType) => icmp(src, dst, { icmpType, icmpId: 9 });
    expect(send(echo(CLIENT, VIP, 8))).toEqual(echo(CLIENT, BACKEND, 8));
    expect(send(echo(BACKEND, CLIENT, 0))).toEqual(echo(VIP, CLIENT, 0));
  });

  it("leaves alone what is not for the vip's port", () => {
    const pings = [icmp(CLIENT, BACKEND, { icmpType: 8, icmpId: 80 }), icmp(CLIENT, VIP, { icmpType: 0, icmpId: 80 })];
    const others = [...pings, frame(CLIENT, '198.51.100.1:81'), frame(CLIENT, BACKEND), frame(BACKEND, CLIENT)];
    expect(lbWith(VIP, BACKEND).all(others)).toEqual(others);
  });

  it('picks alike whichever direction comes first', () => {
    const [asking, answering] = [lbWith(VIP, ...pool(5)), lbWith(VIP, ...pool(5))];
    const clients = Array.from({ length: 50 }, (_, at) => `10.0.0.1:${1000 + at}`);
    const picked = clients.map((client) => destinationOf(asking(frame(client, VIP))));
    expect(clients.map((client) => sourceOf(answering(frame(VIP, client))))).toEqual(picked);
    expect(new Set(picked).size).toBe(5);
  });

  const OTHER = '192.0.2.2:8080';
  const tcp = (tcpFlags) => ({ protocol: 'tcp', tcpFlags });

  it('keeps an open connection on a backend that has left the list, but not the next from its port', () => {
    const send = lbWith(VIP, BACKEND);
    send(frame(CLIENT, VIP, tcp(TcpFlag.ack)));
    send.reconfigure(link(VIP, [OTHER]));
    expect(destinationOf(send(frame(CLIENT, VIP, tcp(TcpFlag.ack))))).toBe(BACKEND);
    expect(sourceOf(send(frame(BACKEND, CLIENT, tcp(TcpFlag.ack))))).toBe(VIP);
    expect(destinationOf(send(frame(CLIENT, VIP, tcp(TcpFlag.syn))))).toBe(OTHER);
  });

  it.each([
    ['has left the list', [OTHER], OTHER],
    ['has another port', ['192.0.2.1:81'], '192.0.2.1:81'],
    ['has weight 0', [{ address: BACKEND, weight: 0 }, OTHER], BACKEND],
    ['is one of many', pool(50), BACKEND],
  ])('sends UDP whose backend %s', (_, backends, expected) => {
    const send = lbWith(VIP, BACKEND);
    send(frame(CLIENT, VIP));
    send.reconfigure(link(VIP, backends));
    expect(sourceOf(send(frame(BACKEND, CLIENT)))).toBe(VIP);
    expect(destinationOf(send(frame(CLIENT, VIP)))).toBe(expected);
    expect(sourceOf(send(frame(expected, CLIENT)))).toBe(VIP);
  });

  it("carries a backend's call to its own vip both ways", () => {
    const send = lbWith(VIP, BACKEND);
    expect(send(frame('192.0.2.1:40000', VIP))).toEqual(frame('198.51.100.1:40000', BACKEND));
    expect(send(frame(BACKEND, '198.51.100.1:40000'))).toEqual(frame(VIP, '192.0.2.1:40000'));
  });

  it.each([
    ['web:80', [BACKEND], 'vip: "web" is not an IP address'],
    ['198.51.100.1:0', [BACKEND], 'vip: "198.51.100.1:0" needs a port'],
    [VIP, [], 'backends: at least one'],
    [VIP, ['0.0.0.0'], "backends: 0.0.0.0:80 is no host's address"],
    [VIP, [{ address: BACKEND, weight: -1 }], 'backends: the weight of 192.0.2.1:8080 must be'],
    [VIP, [{ address: BACKEND, wieght: 2 }], 'is not ADDR, ADDR:PORT or { address, weight }'],
    [VIP, [null], 'backends: null is not ADDR'],
    [VIP, ['[::1]:80'], "backends: [::1]:80 is not of the vip's IP version"],
    [VIP, ['192.0.2.1', '192.0.2.1:80'], 'backends: 192.0.2.1:80 is listed twice'],
    [VIP, ['198.51.100.1'], 'is the vip itself'],
  ])('rejects %s over %j', (vip, backends, message) => {
    expect(() => lbWith(vip, ...backends)).toThrow(message);
  });
});

describe("lb's hashing", () => {
  const CONNECTIONS = 20_000;
  /** The last byte of the backend's address, for each of many connections from neighbouring hosts and ports. */
  function picks(backends) {
    const config = lb.setup(link(VIP, backends).options, {});
    return Array.from({ length: CONNECTIONS }, (_, at) => {
      const client = { srcAddress: 0x0a00_0000 + (at % 100), srcPort: 1024 + Math.floor(at / 100) };
      const key = { protocol: 6, ...client, dstAddress: config.vip.address, dstPort: 80 };
      return lb.translate(key, undefined, config).dstAddress % 256;
    });
  }
  const share = (list, test) => list.filter(test).length / CONNECTIONS;

  it.each([2, 5, 20, 100])('moves about 1/N of connections when one of %i backends goes', (count) => {
    const [before, after] = [picks(pool(count)), picks(pool(count).slice(1))];
    expect(after).not.toContain(1);
    expect(Math.abs(share(before, (backend, at) => backend !== after[at]) - 1 / count)).toBeLessThan(0.012);
  });

  it('gives each backend the share of its weight', () => {
    const weights = [1, 2, 0, 6.5, 0.5];
    const picked = picks(pool(5).map((address, at) => ({ address, weight: weights[at] })));
    expect(picked).not.toContain(3);
    weights.forEach((weight, at) => {
      expect(Math.abs(share(picked, (backend) => backend === at + 1) - weight / 10)).toBeLessThan(0.01);
    });
  });

  it('does not depend on the order of the list', () => {
    const backends = pool(9).map((address, at) => ({ address, weight: 1 + (at % 3) }));
    expect(picks(backends.toReversed())).toEqual(picks(backends));
  });
});
