import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { buildFrame, buildIpPacket, checksumsAreValid } from '../src/index.ts';
import { checkedIpPacket, fragmentFrame, frameUnder, linkHeaderOf } from '../src/internal.ts';
import { errorAbout, hex, join, parse, parseHeaders, specAndChange, text, V4, V6, withFcs } from './frames.ts';

const MACS = '020000000002 020000000001';
const IP4 = buildIpPacket(V4);
const IP6 = buildIpPacket(V6);

function rebuilt(packet) {
  packet.finish();
  return packet.rebuiltFrame().bytes;
}

describe('setPayload', () => {
  it('gives the frame that is built from scratch, from a whole frame, its headers or a truncated capture', () =>
    fc.assert(
      fc.property(specAndChange, fc.uint8Array({ maxLength: 90, size: 'max' }), ([spec], payload) => {
        const frame = buildFrame(spec);
        const cut = frame.slice(0, frame.length - spec.payload.length);
        for (const packet of [parse(frame.slice()), parseHeaders(frame), parse(cut, 1, frame.length)]) {
          packet.setPayload(payload);
          packet.ttl = 3;
          expect(rebuilt(packet)).toEqual(buildFrame({ ...spec, payload, ttl: 3 }));
          expect(packet.wireLength).toBe(cut.length + payload.length);
        }
      }),
    ));

  it.each(['tcp', 'sctp'])('keeps a wrong %s checksum wrong', (protocol) => {
    const frame = buildFrame({ ...V4, protocol }).fill(0, -1);
    const packet = parse(frame.slice());
    const old = packet.payload;
    packet.setPayload('other');
    expect(checksumsAreValid(rebuilt(packet))).toBe(false);
    packet.setPayload(old);
    expect(rebuilt(packet)).toEqual(frame);
  });

  it('keeps an unset UDP checksum, earlier changes and earlier arrays', () => {
    const packet = parse(buildFrame(V4).fill(0, 40, 42));
    const first = packet.payload;
    packet.ipPacket[8] = 5;
    packet.setPayload(first.subarray(7));
    const second = packet.payload;
    packet.setPayload(second.subarray(1));
    packet.payload[0] = 0x41;
    expect([text(first), text(second)]).toEqual(['hello, world', 'world']);
    expect(rebuilt(packet)).toEqual(buildFrame({ ...V4, ttl: 5, payload: 'Arld' }).fill(0, 40, 42));
  });

  it('pads a frame that has an FCS', () => {
    const packet = parseHeaders(withFcs(buildFrame({ ...V4, payload: new Uint8Array(40) })));
    packet.setPayload('');
    packet.ttl = 2;
    expect(rebuilt(packet)).toEqual(withFcs(join(buildFrame({ ...V4, payload: '', ttl: 2 }), new Uint8Array(18))));
  });

  it.each([
    [fragmentFrame(buildFrame(V4), 8)[0], 'a', /cannot resize a fragment/],
    [buildFrame(V4).slice(0, 38), 'a', /cut short/],
    [buildFrame(V4), new Uint8Array(65508), /room for 65507/],
    [buildFrame(V4), 7, /must be a Uint8Array or text, not 7/],
  ])('refuses what cannot be done (%#)', (frame, payload, message) => {
    const packet = parse(frame);
    expect(() => packet.setPayload(payload)).toThrow(message);
    expect(packet.isRebuilt).toBe(false);
  });

  it('is not for a quote', () => {
    expect(() => parse(errorAbout(buildFrame(V4))).quoted.setPayload('a')).toThrow(/quoted packet/);
  });
});

// The packets have 40 and 60 bytes.
describe.each([
  [1, `${MACS} 8100 0007 0800`, `${MACS} 8100 0007 86dd`],
  [1, `${MACS} 0030 aaaa03 000000 0800`, `${MACS} 0044 aaaa03 000000 86dd`],
  [1, `${MACS} 8847 00010040 00000140`, `${MACS} 8847 00010040 00002140`],
  [1, `${MACS} 8864 1100 0001 002a 0021`, `${MACS} 8864 1100 0001 003e 0057`],
  [113, '0000 0001 0006 0200000000010000 0800', '0000 0001 0006 0200000000010000 86dd'],
  [
    113,
    '0000 0001 0000 0000000000000000 0004 aaaa03000000 0800',
    '0000 0001 0000 0000000000000000 0004 aaaa03000000 86dd',
  ],
  [276, '0800 0000 00000002 0001 00 06 0200000000010000', '86dd 0000 00000002 0001 00 06 0200000000010000'],
  [0, '02000000', '18000000'],
  [108, '00000002', '00000018'],
  [101, '', ''],
  [9, '21', '57'],
  [9, 'ff03 0281 00011140', 'ff03 0281 00011140'],
  [50, 'ff03 0021', 'ff03 0057'],
  [51, '1100 0001 002a 0021', '1100 0001 003e 0057'],
  [104, '0f00 0800', '0f00 86dd'],
  [166, '0103 0021', '0103 0057'],
  [204, '01 ff03 0021', '01 ff03 0057'],
  [205, '00 0f00 0800', '00 0f00 86dd'],
  [239, '02000000 08000100 08000300 2c000900', '0a000000 08000100 86dd0300 40000900'],
  [239, '07000000 00080001 08000300 002c0009', '07000000 00080001 86dd0300 00400009'],
])('link type %d, %s', (linkType, header4, header6) => {
  it('follows replace to the other IP version and back', () => {
    const packet = parse(join(hex(header4), IP4), linkType);
    packet.replace(IP6);
    expect([rebuilt(packet), packet.srcIp]).toEqual([join(hex(header6), IP6), V6.src]);
    packet.replace(IP4);
    expect([rebuilt(packet), packet.srcIp]).toEqual([join(hex(header4), IP4), V4.src]);
  });
});

describe('frameUnder', () => {
  const under = (linkType, header, ip, isAnswer) =>
    frameUnder(linkHeaderOf(parse(join(hex(header), IP4), linkType)), ip, isAnswer);

  it.each([
    [1, `${MACS} 0800`, '020000000001 020000000002 0800'],
    [1, 'ffffffffffff 020000000001 0800', '020000000001 feffffffffff 0800'],
    [113, '0000 0001 0006 0200000000010000 0800', '0004 0001 0000 0000000000000000 0800'],
    [276, '0800 0000 00000002 0001 04 06 0200000000010000', '0800 0000 00000002 0001 00 00 0000000000000000'],
    [204, '01 ff03 0021', '00 ff03 0021'],
    [205, '00 8f00 0800', '01 0f00 0800'],
  ])('turns an answer around on link type %d', (linkType, header, answer) => {
    expect(under(linkType, header, IP4, true).bytes).toEqual(join(hex(answer), IP4));
  });

  it('leaves 802.3 for Ethernet II when the length does not fit', () => {
    const ip = buildIpPacket({ ...V4, payload: new Uint8Array(1465) });
    expect(under(1, `${MACS} 0030 aaaa03 000000 0800`, ip, false).bytes).toEqual(join(hex(`${MACS} 0800`), ip));
  });
});

it('reads the MACs that a link header has', () => {
  const macsOf = ({ srcMac, dstMac }) => [srcMac, dstMac];
  expect(macsOf(parse(buildFrame(V6)))).toEqual(['02:00:00:00:00:01', '02:00:00:00:00:02']);
  const cooked = join(hex('0000 0001 0006 0abbccddeeff0000 0800'), IP4);
  expect(macsOf(parse(cooked, 113))).toEqual(['0a:bb:cc:dd:ee:ff', undefined]);
  expect(macsOf(parse(IP4, 101))).toEqual([undefined, undefined]);
  expect(macsOf(parse(errorAbout(buildFrame(V4))).quoted)).toEqual([undefined, undefined]);
});

describe("a user's IP packet", () => {
  it('gets the checksums and the length that are 0, but for UDP over IPv4', () => {
    const tcp = buildIpPacket({ ...V4, protocol: 'tcp', tos: 5, tcpWindow: 9 });
    expect(parse(tcp, 101)).toMatchObject({ tos: 5, tcpWindow: 9 });
    expect(checkedIpPacket(tcp.slice().fill(0, 2, 4).fill(0, 10, 12).fill(0, 36, 38), 'send', false)).toEqual(tcp);
    expect(checkedIpPacket(IP6.slice().fill(0, 46, 48), 'send', false)).toEqual(IP6);
    expect(checkedIpPacket(IP4.slice().fill(0, 26, 28), 'send', false)).toEqual(IP4.slice().fill(0, 26, 28));
  });

  it.each([
    ['text', /^send takes an IP packet as a Uint8Array, not "text"/],
    [buildFrame(V4), /version is 0.*no link header/],
    [IP6.subarray(0, 30), /30 bytes are too few/],
    [IP4.subarray(0, 30), /states a length of 40 bytes, and it has 30/],
    [join(IP4, [0]), /states a length of 40 bytes, and it has 41/],
    [join([0x4f], IP4.subarray(1)), /header of 60 bytes/],
  ])('is refused when it is none (%#)', (given, message) => {
    expect(() => checkedIpPacket(given, 'send', false)).toThrow(message);
  });

  it('may be cut only in place of one that the capture has cut', () => {
    const cut = buildFrame(V4).slice(0, 44);
    const packet = parse(cut, 1, 54);
    packet.replace(IP6.subarray(0, 50));
    expect([packet.rebuiltFrame().bytes.length, packet.rebuiltFrame().wireLength]).toEqual([64, 74]);
    expect(() => parse(cut).replace(cut.subarray(14))).toThrow(/^replace .* states a length/);
  });
});
