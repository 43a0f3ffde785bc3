import { describe, expect, it } from 'vitest';
import { buildFrame, ParseResult } from '../src/index.ts';
import { fragmentFrame, isSupportedLinkType, linkTypeName } from '../src/internal.ts';
import { errorAbout, hex, join, LINKS, MACS, parse, text, V4, V6, viewOf, withOptions } from './frames.ts';

const tcp = () => buildFrame({ ...V4, protocol: 'tcp', tcpSeq: 0xfffffff0, tcpAck: 9, tcpFlags: 0x12 });

describe('link layers', () => {
  it.each(LINKS)('finds the packet in %s', (_, linkType, link, frame) => {
    const packet = parse(join(link, frame.subarray(14)), linkType);
    expect(isSupportedLinkType(linkType)).toBe(true);
    expect([packet.result, packet.srcIp, packet.dstPort]).toEqual([ParseResult.ip, parse(frame).srcIp, 443]);
    expect(text(packet.payload)).toBe(V4.payload);
  });

  it('names an unsupported link type', () => {
    expect([isSupportedLinkType(105), linkTypeName(105), linkTypeName(999)]).toEqual([
      false,
      '802.11',
      'link type 999',
    ]);
  });

  it('gives each stack of VLANs its own key, and ignores a priority tag', () => {
    const packetIn = (vlanIds) => parse(buildFrame({ ...V4, vlanIds }));
    const stacks = [[], [1], [2], [1, 2], [2, 1], [1, 2, 3], [257, 2, 3]];
    expect(new Set(stacks.map((ids) => packetIn(ids).vlanKey)).size).toBe(stacks.length);
    expect([packetIn([0]).vlanKey, packetIn([7, 8]).vlanId]).toEqual([0, 7]);
  });

  it('tells other protocols from broken IP', () => {
    expect(parse(join(MACS, hex('0806'), new Uint8Array(28))).result).toBe(ParseResult.nonIp);
    expect(parse(join(MACS, hex('0026 424203'), new Uint8Array(35))).result).toBe(ParseResult.nonIp);
    const broken = [
      tcp().slice(0, 30),
      ...[
        [14, 0x44],
        [14, 0x55],
        [14, 0x65],
      ].map(([at, byte]) => tcp().with(at, byte)),
    ];
    for (const frame of broken) expect(parse(frame).result).toBe(ParseResult.malformed);
  });
});

describe('IP', () => {
  it('reads TCP behind options', () => {
    const packet = parse(withOptions(tcp(), hex('94040000')));
    expect(packet).toMatchObject({ tcpSeq: 0xfffffff0, tcpAck: 9, tcpFlags: 0x12, headerLength: 58, icmpType: 0 });
    expect(packet.ipOptions).toEqual(hex('94040000'));
  });

  it('steps over extension headers, and takes an atomic fragment as whole', () => {
    const headers = hex('2c00 0104 00000000  3300 0000 00000007  1101 0000 00000001 00000001');
    const packet = parse(withOptions(buildFrame(V6), headers));
    expect(packet).toMatchObject({ protocol: 17, dstPort: 443, isFragment: false, ipId: 7, payloadLength: 12 });
    expect(packet.ipOptions).toEqual(headers);
  });

  it('leaves padding out of the payload', () => {
    expect(text(parse(join(buildFrame(V4), new Uint8Array(6))).payload)).toBe(V4.payload);
  });

  it.each([
    [V4, 16],
    [V6, 18],
  ])('takes a length of 0 from the wire', (spec, lengthAt) => {
    const frame = buildFrame({ ...spec, protocol: 'tcp' });
    viewOf(frame).setUint16(lengthAt, 0);
    expect(parse(frame, 1, frame.length + 70000)).toMatchObject({ dstPort: 443, payloadLength: 70012 });
  });

  it.each([V4, V6])('gives ports to a tiny first fragment, and to no other', (spec) => {
    const frame = buildFrame({ ...spec, protocol: 'tcp', tcpFlags: 2 });
    const parts = fragmentFrame(frame, 8).map((fragment) => parse(fragment));
    expect(parts.map((p) => [p.result, p.isFragment, p.fragmentOffset, p.ipFlags, p.dstPort, p.tcpFlags])).toEqual([
      [0, true, 0, 1, 443, 0],
      [0, true, 8, 1, 0, 0],
      [0, true, 16, 1, 0, 0],
      [0, true, 24, 0, 0, 0],
    ]);
    expect(join(...parts.map((part) => part.ipPayload))).toEqual(parse(frame).ipPayload);
  });

  it('has ports wherever a capture is cut after them', () => {
    for (let length = 34; length <= 66; length++) {
      const packet = parse(tcp().slice(0, length), 1, 66);
      expect(packet).toMatchObject({ result: ParseResult.ip, hasPorts: length >= 38, payloadLength: 12 });
      expect(packet.payload.length).toBe(Math.max(0, length - 54));
    }
  });
});

describe('ICMP', () => {
  it.each([
    [V4, 8, 7, 0],
    [V4, 0, 0, 7],
    [V4, 13, 7, 0],
    [V6, 128, 7, 0],
    [V6, 129, 0, 7],
  ])("gives a query's identifier to the asking end", (spec, icmpType, srcPort, dstPort) => {
    const packet = parse(buildFrame({ ...spec, protocol: 'icmp', icmpType, icmpId: 7 }));
    expect(packet).toMatchObject({ hasPorts: true, srcPort, dstPort });
    Object.assign(packet, { srcPort: 1, dstPort: 2 });
    expect(packet.icmpId).toBe(srcPort === 0 ? 2 : 1);
  });

  it.each([V4, V6])('reads a quote with 8 bytes of transport', (spec) => {
    const frame = errorAbout(buildFrame({ ...spec, protocol: 'tcp' }), 8);
    const packet = parse(frame);
    expect(packet).toMatchObject({ hasPorts: false, headerLength: frame.length });
    expect(packet.quoted).toMatchObject({ srcIp: spec.src, protocol: 6, srcPort: 5000, tcpFlags: 0 });
  });
});
