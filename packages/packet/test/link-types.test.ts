import { describe, expect, it } from 'vitest';
import { buildFrame, LinkType, ParseResult } from '../src/index.ts';
import { PacketView } from '../src/packet-view.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const IP = {
  4: buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', dstPort: 443 }).subarray(14),
  6: buildFrame({ src: '2001:db8::1', dst: '2001:db8::2', dstPort: 443 }).subarray(14),
};

function parse(linkType: number, frame: Uint8Array) {
  const packet = new PacketView();
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  return { packet, result: packet.parse(frame, view, 0, frame.length, frame.length, linkType) };
}

describe.each<[string, number, string, 4 | 6]>([
  ['PPP', LinkType.ppp, 'ff03 0021', 4],
  ['PPP without an address', LinkType.ppp, '0057', 6],
  ['PPP with a compressed protocol', LinkType.ppp, '21', 4],
  ['PPP with MPLS', LinkType.ppp, 'ff03 0281 00001140', 4],
  ['PPP in HDLC', LinkType.pppHdlc, 'ff03 0057', 6],
  ['Cisco HDLC under the number of PPP', LinkType.pppHdlc, '0f00 0800', 4],
  ['PPPoE', LinkType.pppoe, '1100 0001 002a 0021', 4],
  ['PPP from pppd', LinkType.pppd, '0103 0021', 4],
  ['PPP with direction', LinkType.pppWithDirection, '01 ff03 0021', 4],
  ['Cisco HDLC', LinkType.ciscoHdlc, '8f00 86dd', 6],
  ['Cisco HDLC with direction', LinkType.ciscoHdlcWithDirection, '00 0f00 0800', 4],
  ['little-endian NFLOG', LinkType.nflog, '02000000 08000100 08000300 05000a00 00000000 2c000900', 4],
  ['big-endian NFLOG', LinkType.nflog, '0a000000 0005000a 00000000 00400009', 6],
  ['NFLOG of a bridge', LinkType.nflog, '07000000 08000100 08000300 04001480 2c000900', 4],
])('%s', (_, linkType, header, version) => {
  it('leads to the IP packet', () => {
    const { packet, result } = parse(linkType, Buffer.concat([hex(header), IP[version]]));
    expect([result, packet.ipVersion, packet.dstPort]).toEqual([ParseResult.ip, version, 443]);
  });

  it('is never read past a cut', () => {
    for (let length = 0; length <= hex(header).length; length++) {
      expect(parse(linkType, hex(header).subarray(0, length)).result).not.toBe(ParseResult.ip);
    }
  });
});

it.each([
  ['LCP', LinkType.ppp, 'ff03 c021 0101 0004'],
  ['SLARP', LinkType.ciscoHdlc, '8f00 8035 00000002'],
  ['PPPoE discovery', LinkType.pppoe, '1109 0000 0004 0021 0000'],
  ['NFLOG without a payload', LinkType.nflog, '02000000 08000100 08000300'],
  ['ARP in NFLOG', LinkType.nflog, '03000000 08000100 08060300 08000900 00010800'],
])('%s is not IP', (_, linkType, frame) => {
  expect(parse(linkType, hex(frame)).result).toBe(ParseResult.nonIp);
});
