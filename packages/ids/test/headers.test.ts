import { TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import { chainOf, client, HANDSHAKE, rules, run, udp } from './support.ts';

const IP_AT = 14;
const TRANSPORT_AT = 34;
const IPV6 = { src: '2001:db8::1', dst: '2001:db8::2' };
const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(' ');
const icmp = (icmpType, text, more = {}) => udp(text, { protocol: 'icmp', icmpType, ...more });

describe('the ICMP header', () => {
  const text = rules('icmpv4.hdr; content:"head";', 'content:"head";', 'content:"rest"; startswith; dsize:4;');

  it('takes in router addresses and timestamps', () => {
    expect(run(text, [icmp(9, 'head....rest', { icmpId: 0x0102 })]).sids).toEqual([1, 3]);
    for (const type of [13, 14]) expect(run(text, [icmp(type, 'head........rest')]).sids).toEqual([1, 3]);
  });

  it('is 8 bytes in other messages, and in those cut short', () => {
    for (const frame of [icmp(8, 'head........rest'), icmp(13, 'head'), icmp(9, 'head', { icmpId: 0x0102 })]) {
      expect(run(text, [frame]).sids).toEqual([2]);
    }
  });
});

describe('ipv4.hdr', () => {
  const whole = udp('x'.repeat(20), { ttl: 200, ipId: 0xabcd });
  const fragments = fragmentFrame(whole, 16);
  const exactly = (frame) => rules(`ipv4.hdr; bsize:20; content:"|${hex(frame.subarray(IP_AT, TRANSPORT_AT))}|";`);

  it('has the bytes of a packet or a fragment', () => {
    for (const frame of [whole, ...fragments]) expect(run(exactly(frame), [frame]).sids).toEqual([1]);
  });

  it('has the length of a reassembled datagram', () => {
    expect(run(rules('ipv4.hdr; byte_test:2,=,48,2;'), fragments).sids).toEqual([1]);
  });

  it('is not in IPv6', () => {
    expect(run(rules('ipv4.hdr; bsize:>0;'), [udp('', IPV6)]).sids).toEqual([]);
  });
});

describe('header keywords', () => {
  it('read TCP options', () => {
    const frame = client(0, '\x02\x04\x05\xb4\x01\x03\x03\x07');
    const text = rules('tcp.mss:1460;', 'tcp.wscale:7;', 'tcp.wscale:!7;');
    expect(run(text, [frame]).sids).toEqual([]);
    frame[TRANSPORT_AT + 12] = 0x70;
    expect(run(text, [frame]).sids).toEqual([1, 2]);
  });

  it('read IPv4 options', () => {
    const frame = udp('\x94\x04\0\0', { protocol: 2 });
    frame[IP_AT] = 0x46;
    const text = rules('ipopts:rtralt;', 'ipopts:cipso;', 'ipv4.hdr; content:"|94 04|"; offset:20;');
    expect(run(text, [frame]).sids).toEqual([1, 3]);
  });

  it('read the MTU of a packet too big', () => {
    const sids = (type) => run(rules('icmpv6.mtu:<1280;'), [icmp(type, '', { ...IPV6, icmpSeq: 1279 })]).sids;
    expect([2, 128].map(sids)).toEqual([[1], []]);
  });

  it.each(['ip_proto:6;', 'sameip;'])('tie contents to one packet: %s', (option) => {
    const text = rules(`${option} content:"ab";`);
    const segments = [client(0, 'a'), client(1, 'b'), client(2, 'ab')];
    for (const frame of segments) frame.copyWithin(IP_AT + 16, IP_AT + 12, IP_AT + 16);
    expect(run(text, segments, { midstream: true }).sids).toEqual([1]);
  });
});

it('counts a rule with a hook as unsupported, not malformed', () => {
  const { warnings } = chainOf('alert tcp:flow_start any any -> any any (sid:1;)', { strict: false });
  expect(warnings.join('\n')).toContain('skipped 1: unsupported rule hooks');
});

it('counts data in a SYN as established, since a Fast Open server acts on it', () => {
  const text = rules('flow:established; content:"x";', 'flow:not_established; content:"x";');
  const syn = client(-1, 'x', { tcpFlags: TcpFlag.syn });
  expect(run(text, [syn, HANDSHAKE[1], client(1, '')]).sids).toEqual([1, 2]);
  expect(run(text, [syn, HANDSHAKE[1], client(1, '')], { midstream: false }).sids).toEqual([2]);
  expect(run(text, [...HANDSHAKE, syn]).sids).toEqual([1]);
});
