import { describe, expect, it } from 'vitest';
import { buildFrame, buildIpPacket, checksumsAreValid, TcpFlag } from '../src/index.ts';
import { buildRejection, buildReply, fragmentFrame } from '../src/internal.ts';
import { errorAbout, hex, join, parse, parseHeaders, V4, V6, withOptions } from './frames.ts';

const { ack, fin, psh, rst, syn } = TcpFlag;
const TCP = { protocol: 'tcp', tcpSeq: 0xfffffffa, tcpAck: 700 };
const PING = { protocol: 'icmp', icmpId: 7, icmpSeq: 8, payload: 'an odd length' };

describe.each([
  [V4, { echoReply: 0, unreachable: 3, port: 3, prohibited: 13, limit: 576, group: '224.0.0.5', none: '0.0.0.0' }],
  [V6, { echoReply: 129, unreachable: 1, port: 4, prohibited: 1, limit: 1280, group: 'ff02::1', none: '::' }],
])('from $src', (ends, icmp) => {
  const frameOf = (spec) => buildFrame({ ...ends, ...spec });
  const back = (spec) => buildIpPacket({ src: ends.dst, dst: ends.src, srcPort: 443, dstPort: 5000, ...spec });

  it.each([
    [{ tcpFlags: syn, payload: '' }, {}, 0, { tcpFlags: syn | ack, tcpSeq: 0, tcpAck: 0xfffffffb }],
    [{ tcpFlags: ack }, { payload: 'a' }, 5, { tcpFlags: psh | ack, tcpSeq: 705, tcpAck: 6, payload: 'a' }],
    [{ tcpFlags: fin | ack }, {}, 0, { tcpFlags: ack, tcpSeq: 700, tcpAck: 7 }],
    [{}, { tcpFlags: rst, ttl: 3, tos: 4 }, 0, { tcpFlags: rst, tcpSeq: 700, tcpWindow: 0, ttl: 3, tos: 4 }],
    [{}, { tcpSeq: 1, tcpAck: 2, tcpWindow: 3 }, 9, { tcpSeq: 1, tcpAck: 2, tcpWindow: 3 }],
  ])('a TCP reply has the numbers that follow (%#)', (spec, fields, sentBytes, wanted) => {
    const packet = parseHeaders(frameOf({ ...TCP, ...spec }));
    expect(buildReply(packet, fields, sentBytes)).toEqual(back({ protocol: 'tcp', ...wanted }));
  });

  it.each(['udp', 'udplite'])('a reply in %s swaps the ends', (protocol) => {
    expect(buildReply(parse(frameOf({ protocol })), { payload: 'hi' }, 0)).toEqual(back({ protocol, payload: 'hi' }));
  });

  it('a ping is echoed from its headers, and as far as it was captured', () => {
    const frame = frameOf(PING);
    const echo = back({ ...PING, icmpType: icmp.echoReply });
    expect(buildReply(parseHeaders(frame), {}, 0)).toEqual(echo);
    for (const cut of [-4, -5]) {
      expect(buildReply(parse(frame.slice(0, cut), 1, frame.length), {}, 0)).toEqual(echo.slice(0, cut));
    }
  });

  it('a reply of an error type quotes the packet', () => {
    const frame = frameOf({});
    const reply = buildReply(parse(frame), { icmpType: 3, icmpCode: 1, srcIp: ends.src }, 0);
    expect(reply).toEqual(
      back({ protocol: 'icmp', icmpType: 3, icmpCode: 1, src: ends.src, payload: frame.slice(14) }),
    );
  });

  it.each([
    [fragmentFrame(frameOf({}), 8)[1], {}, /later fragment/],
    [fragmentFrame(frameOf(PING), 8)[0], {}, /fragment of an echo request/],
    [fragmentFrame(frameOf(TCP), 24)[0], {}, /give tcpAck/],
    [frameOf({ ...TCP, tcpFlags: rst }), {}, /a RST/],
    [errorAbout(frameOf({})), { icmpType: 3 }, /an ICMP error/],
    [frameOf({ ...PING, icmpType: icmp.echoReply }), {}, /no echo request/],
    [frameOf({ protocol: 'sctp' }), {}, /SCTP/],
    [frameOf({ protocol: 47 }), {}, /IP protocol 47/],
    [frameOf({ dst: icmp.group }), {}, /give srcIp/],
    [frameOf({ src: icmp.none }), {}, /no single host/],
    [frameOf({}), { dstPort: 1 }, /no field "dstPort"/],
    [frameOf({}), hex('01'), /such as { payload }/],
    [frameOf({}), { ttl: 256 }, /ttl must be/],
  ])('a reply that cannot be made is an error (%#)', (frame, fields, message) => {
    expect(() => buildReply(parse(frame), fields, 0)).toThrow(message);
  });

  it.each([
    [syn, { tcpFlags: rst | ack, tcpAck: 7 }],
    [ack, { tcpFlags: rst, tcpSeq: 700 }],
  ])('TCP with flags %d is reset', (tcpFlags, wanted) => {
    const packet = parse(frameOf({ ...TCP, tcpFlags }));
    expect(buildRejection(packet)).toEqual(back({ protocol: 'tcp', tcpWindow: 0, ...wanted }));
  });

  it.each([
    ['udp', icmp.port],
    ['icmp', icmp.prohibited],
    [47, icmp.prohibited],
  ])('%s is unreachable, with as long a quote as is allowed', (protocol, icmpCode) => {
    const frame = frameOf({ protocol, payload: new Uint8Array(1400).fill(3) });
    const bytes = buildRejection(parse(frame));
    const error = parse(bytes, 101);
    expect(error).toMatchObject({ icmpType: icmp.unreachable, icmpCode, ipLength: icmp.limit, dstIp: ends.src });
    expect([error.payload, checksumsAreValid(bytes, 101)]).toEqual([frame.slice(14, 14 + error.payloadLength), true]);
  });

  it.each([
    ['a RST', frameOf({ ...TCP, tcpFlags: rst })],
    ['a segment without its flags', frameOf(TCP).slice(0, -20)],
    ['an ICMP error', errorAbout(frameOf({}))],
    ['a later fragment', fragmentFrame(frameOf({}), 8)[1]],
    ['a link multicast', frameOf({}).fill(1, 0, 1)],
    ['an IP multicast', frameOf({ dst: icmp.group })],
    ['a group as the source', frameOf({ src: icmp.group })],
    ['no source', frameOf({ src: icmp.none })],
  ])('%s is not rejected aloud', (_, frame) => {
    expect(buildRejection(parse(frame))).toBeUndefined();
  });
});

it('rejects aloud only between single hosts', () => {
  const isAnswered = (spec) => buildRejection(parse(buildFrame({ ...V4, ...spec }))) !== undefined;
  expect([{ dst: '255.255.255.255' }, { src: '240.0.0.1' }, { src: '127.0.0.1' }].some(isAnswered)).toBe(false);
  expect(isAnswered({ src: '127.0.0.1', dst: '127.0.0.1' })).toBe(true);
  const cookedBroadcast = join(hex('0001 0001 0006 0200000000010000 0800'), buildIpPacket(V4));
  expect(buildRejection(parse(cookedBroadcast, 113))).toBeUndefined();
});

it('answers from the end of a source route, without options', () => {
  for (const [spec, next, options, srcIp] of [
    [V4, 0, '01 830704 c0000201', '192.0.2.1'],
    [V6, 43, '1102 0201 00000000 20010db8000000000000000000000009', '2001:db8::9'],
  ]) {
    const packet = parse(withOptions(buildFrame(spec), hex(options), next));
    for (const answer of [buildReply(packet, {}, 0), buildRejection(packet)]) {
      expect(parse(answer, 101)).toMatchObject({ srcIp, ipOptions: new Uint8Array(0) });
    }
  }
});
