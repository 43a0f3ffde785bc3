import { TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { testChain, testNf } from '@snf/runtime/testing';
import { describe, expect, it } from 'vitest';
import firewall from '../src/firewall/index.ts';
import nat from '../src/nat/index.ts';
import { errorAbout, frame, icmp, ip, sourceOf } from './frames.ts';
import { pipeline } from './pipeline.ts';

const link = (...rules) => ({ name: 'firewall', nf: firewall, options: { rules } });
const start = (...rules) => pipeline(link(...rules));
const verdicts = (send, ...frames) =>
  send
    .all(frames)
    .map((out) => (out instanceof Uint8Array ? 'pass' : out))
    .join(' ');
const tcp = (src, dst, tcpFlags = TcpFlag.ack) => frame(src, dst, { protocol: 'tcp', tcpFlags });
const SYN_ACK = TcpFlag.syn | TcpFlag.ack;

describe.each([
  ['10.0.0.1:40000', '192.0.2.1:80', '203.0.113.9'],
  ['[fd00::1]:40000', '[2001:db8::1]:80', '[2001:db8::9]'],
])('firewall between %s and %s', (client, server, router) => {
  const OUTBOUND = 'accept from 10.0.0.0/8 fd00::/8';
  const INBOUND = `accept from ${ip(server)}`;
  const [request, reply] = [frame(client, server), frame(server, client)];
  const [syn, synAck] = [tcp(client, server, TcpFlag.syn), tcp(server, client, SYN_ACK)];
  const [up, down] = [tcp(client, server), tcp(server, client)];
  const isIpv6 = client.startsWith('[');
  const [ping, pong] = [
    icmp(client, server, { icmpId: 80 }),
    icmp(server, client, { icmpId: 80, icmpType: isIpv6 ? 129 : 0 }),
  ];

  it('is closed by default', () => {
    expect(verdicts(start(), syn, request, ping)).toBe('drop drop drop');
  });

  it.each([
    ['accept', 'pass pass pass'],
    ['ACCEPT any from any to any port any', 'pass pass pass'],
    ['reject tcp', 'reject drop drop'],
    ['accept 17 icmp icmpv6', 'drop pass pass'],
    ['accept port 22,70-80', 'pass pass drop'],
    ['accept source-port 80', 'drop drop drop'],
    [`accept udp from ${ip(client)} source-port 40000 to ${ip(server)} port 80`, 'drop pass drop'],
    [`accept to ${ip(client)}`, 'drop drop drop'],
    ['accept to ::/0', isIpv6 ? 'pass pass pass' : 'drop drop drop'],
  ])('matches %s', (rule, expected) => {
    expect(verdicts(start(rule), syn, request, ping)).toBe(expected);
  });

  it('takes the first rule that matches', () => {
    expect(verdicts(start('drop udp', 'accept port 80', 'reject'), request, syn, ping)).toBe('drop pass reject');
  });

  it('passes an established flow both ways, until it ends', () => {
    const send = start(OUTBOUND);
    const frames = [syn, synAck, up, down, request, reply, ping, pong];
    expect(send.all(frames)).toEqual(frames);
    expect(send(reply, 301e6)).toBe('drop');
  });

  it('lets no answer undo a refusal', () => {
    expect(verdicts(start(INBOUND), syn, synAck, up, down, ping, pong, ping)).toBe(
      'drop drop drop drop drop drop drop',
    );
    expect(verdicts(start('reject port 80', 'accept'), request, reply, request)).toBe('reject drop reject');
  });

  it('lets no stray packet lock the inside out', () => {
    expect(verdicts(start(OUTBOUND), reply, request, reply)).toBe('drop pass pass');
    const theirSyn = tcp(server, client, TcpFlag.syn);
    expect(verdicts(start(OUTBOUND, 'reject'), theirSyn, syn, synAck)).toBe('reject pass pass');
  });

  it('picks up a connection in its middle, but only when its client sends', () => {
    expect(verdicts(start(OUTBOUND, 'reject'), down, down, up, down)).toBe('drop drop pass pass');
    expect(verdicts(start(OUTBOUND), synAck, up, down)).toBe('drop pass pass');
    expect(verdicts(start('reject tcp port 80', 'accept'), down, up, down)).toBe('drop reject drop');
    expect(verdicts(start('accept'), down, pong)).toBe('pass pass');
  });

  it('judges flows again after a reload', () => {
    const send = start(OUTBOUND);
    send.all([syn, synAck, request]);
    send.reconfigure(link('accept tcp port 80', 'reject'));
    expect(verdicts(send, down, up, errorAbout(request, router, client), request)).toBe('pass pass drop reject');
    send.reconfigure(link('accept udp port 80'));
    expect(verdicts(send, down, up, reply, request, reply)).toBe('drop drop drop pass pass');
  });

  it('passes the ICMP errors of established flows only', () => {
    const [error, misdirected] = [errorAbout(request, router, client), errorAbout(request, server, router)];
    expect(verdicts(start(OUTBOUND), error, request, error, misdirected)).toBe('drop pass pass drop');
    expect(verdicts(start(OUTBOUND), errorAbout(reply, client, server), reply)).toBe('pass drop');
    expect(verdicts(start('drop udp', 'accept'), request, error)).toBe('drop drop');
  });

  it('treats fragments as their flow, in any order', () => {
    const pieces = (src, dst) => fragmentFrame(frame(src, dst, { payload: 'fragment'.repeat(20) }), 64).reverse();
    const [send, out, back] = [start('accept udp port 80'), pieces(client, server), pieces(server, client)];
    expect(send.all(back)).toEqual(back.map(() => 'drop'));
    expect(send.all([...out, ...back])).toEqual([...out, ...back]);
    expect(verdicts(start(OUTBOUND), out[0], back[0])).toBe('pass drop');
  });
});

describe('firewall', () => {
  it('drops a first fragment whose ports come in the next', () => {
    const optionsThenUdp = Uint8Array.of(17, 1, 1, 12, ...new Uint8Array(12), 0, 1, 0, 23, 0, 8, 0, 0);
    const header = Uint8Array.of(60, 0, 0, 1, 0, 0, 0, 7);
    const first = (bytes) =>
      frame('[fd00::1]', '[fd00::2]', {
        protocol: 44,
        payload: Uint8Array.of(...header, ...optionsThenUdp.slice(0, bytes)),
      });
    expect(verdicts(start('drop port 22', 'accept'), first(8), first(16), first(24))).toBe('drop drop pass');
  });

  it.each([
    ['before', '10.0.0.1', (entry) => [entry, { use: nat }]],
    ['after', '203.0.113.1', (entry) => [{ use: nat }, entry]],
  ])('sees its own side %s nat', (_, source, chainWith) => {
    const run = testChain(chainWith({ use: firewall, rules: `accept from ${source}` }));
    const mapped = sourceOf(run.send(frame('10.0.0.1:40000', '192.0.2.1:53')).frame);
    const from = (end) => run.send(frame(end, mapped)).verdict;
    expect([from('192.0.2.1:53'), from('192.0.2.2:53')]).toEqual(['forward', 'drop']);
  });

  it.each([
    ['allow tcp', 'it must start with accept, drop or reject'],
    ['443', 'it must start with accept, drop or reject; in --set'],
    ['accept tpc', '"tpc" is not a protocol'],
    ['accept from', '"from" needs a value'],
    ['accept from to 10.0.0.1', '"from" needs a value'],
    ['accept from 10.0.0.0/33', '"10.0.0.0/33" is not a network'],
    ['accept from 10.0.0.1 prot 80', '"prot" is no keyword'],
    ['accept from 10.0.0.1 port 53 to 10.0.0.2', '"to" is repeated or out of order'],
    ['accept port 1 port 2', '"port" is repeated'],
    ['accept port 90-80', '"90-80" is not a port'],
    ['accept port any 80', '"any" cannot stand beside'],
    ['accept tcp icmp port 80', 'the protocol icmp has no ports'],
    ['accept from 10.0.0.1 to ::1', '"from" and "to" are of different IP versions'],
  ])('refuses the rule %s', (rule, message) => {
    expect(() => start('drop udp', rule)).toThrow(`rules: rule 2, "${rule}": ${message}`);
  });

  it('warns of no rules, and of rules that cannot be reached', () => {
    const warnings = (...rules) => testNf(firewall, { rules }).warnings.join();
    expect(warnings()).toContain('every packet is dropped');
    expect(warnings('drop', 'accept tcp')).toContain('rule 1 matches everything');
    expect(warnings('accept tcp', 'drop')).toBe('');
  });
});
