import { describe, expect, it } from 'vitest';
import { buildFrame, ParseResult } from '../src/index.ts';
import { errorAbout, hex, internetChecksum, join, parse, text, V4, V6, viewOf, withOptions } from './frames.ts';

const transportAt = (spec) => (spec.src.includes(':') ? 54 : 34);

/** Makes the IP header state that so many bytes follow it. */
function stating(frame, bytes) {
  const view = viewOf(frame);
  if (frame[14] >> 4 === 6) view.setUint16(18, bytes);
  else {
    view.setUint16(16, 20 + bytes);
    view.setUint16(24, 0);
    view.setUint16(24, internetChecksum(frame.subarray(14, 34)));
  }
  return frame;
}

describe.each([V4, V6])('a broken packet from $src', (ends) => {
  const at = transportAt(ends);
  const other = { src: ends.dst, srcPort: 9 };

  it.each([
    ['a TCP data offset of 4', 'tcp', 12, 0x40, V4.payload],
    ['a TCP data offset past the end', 'tcp', 12, 0xf0, ''],
    ['a UDP length of 3', 'udp', 5, 3, V4.payload],
    ['a UDP length past the end', 'udp', 4, 9, V4.payload],
    ['a DCCP data offset past the end', 'dccp', 4, 200, ''],
  ])('has working ports and addresses with %s', (_, protocol, offset, byte, payload) => {
    const broken = (spec) => buildFrame({ ...spec, protocol }).with(at + offset, byte);
    const frame = broken(ends);
    const packet = parse(frame);
    expect(packet).toMatchObject({ result: ParseResult.ip, hasPorts: true, srcPort: 5000, dstPort: 443 });
    expect([text(packet.payload), packet.payloadLength]).toEqual([payload, payload.length]);
    Object.assign(packet, { srcIp: other.src, srcPort: other.srcPort });
    expect(frame).toEqual(broken({ ...ends, ...other }));
  });

  it.each(['tcp', 'udp', 'sctp', 'dccp', 'udplite', 'icmp'])('may end anywhere in its %s header', (protocol) => {
    const whole = buildFrame({ ...ends, protocol, payload: '' });
    for (let bytes = 1; at + bytes < whole.length; bytes++) {
      const frame = stating(whole.slice(), bytes);
      const packet = parse(frame);
      const hasPorts = bytes >= (protocol === 'icmp' ? 6 : 4);
      expect(packet).toMatchObject({ result: ParseResult.ip, hasPorts, payloadLength: 0 });
      Object.assign(packet, { srcIp: other.src, srcPort: 9 });
      expect(parse(frame)).toMatchObject({ srcIp: other.src, srcPort: hasPorts ? 9 : 0 });
      expect(frame.slice(at + bytes)).toEqual(whole.slice(at + bytes));
    }
  });

  it('may state a length past the frame', () => {
    const packet = parse(stating(buildFrame({ ...ends, protocol: 'tcp' }), 9000));
    expect([packet.result, packet.dstPort, text(packet.payload)]).toEqual([ParseResult.ip, 443, V4.payload]);
  });

  it('may be an error whose quote is no IP packet', () => {
    const packet = parse(errorAbout(buildFrame(ends).with(14, 0x12)));
    expect(packet).toMatchObject({ result: ParseResult.ip, icmpType: 3, quoted: undefined });
  });
});

it('takes the length from the wire when IPv4 states less than its header', () => {
  const frame = stating(buildFrame(V4), -1);
  expect(parse(frame)).toMatchObject({ result: ParseResult.ip, ipLength: 40, dstPort: 443, payloadLength: 12 });
  expect(parse(errorAbout(frame)).quoted).toMatchObject({ srcIp: V4.src, dstPort: 443 });
});

it('has no ports when IPv4 options or an IPv6 extension header run past the end', () => {
  const longOptions = buildFrame(V4).with(14, 0x4f);
  const longExtension = withOptions(buildFrame(V6), join(hex('11ff'), new Uint8Array(6)), 60);
  for (const [frame, protocol] of [
    [longOptions, 17],
    [longExtension, 60],
  ]) {
    const packet = parse(frame);
    expect(packet).toMatchObject({ result: ParseResult.ip, protocol, hasPorts: false });
    packet.srcIp = packet.dstIp;
    expect(parse(frame).srcIp).toBe(packet.dstIp);
  }
});
