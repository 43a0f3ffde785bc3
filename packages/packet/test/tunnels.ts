// Each wrapper puts an IP packet into a tunnel, and gives the outer IP packet. `way.back` turns the tunnel around.
import { buildIpPacket } from '../src/index.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const join = (...parts: Uint8Array[]) => Buffer.concat(parts);
const u16 = (value: number) => Buffer.of(value >> 8, value);
const u32 = (value: number) => join(u16(value >>> 16), u16(value));
const typeOf = (ip: Uint8Array) => u16(ip[0] >> 4 === 4 ? 0x0800 : 0x86dd);

export interface Way {
  back?: boolean;
  ipv6?: boolean;
  /** The VNI, key, TEID or session. */
  id?: number;
  srcPort?: number;
  vlan?: number;
}

const macs = (way: Way, first = '02') => {
  const ends = [hex(`${first}aabbccdd02`), hex(`${first}aabbccdd01`)];
  return join(...(way.back ? ends.reverse() : ends));
};

const ethernet = (ip: Uint8Array, way: Way = {}, first = '02') =>
  join(macs(way, first), way.vlan ? join(u16(0x8100), u16(way.vlan)) : hex(''), typeOf(ip), ip);

function outer(way: Way, protocol: number, payload: Uint8Array, dstPort?: number) {
  const ends = way.ipv6 ? ['2001:db8::a', '2001:db8::b'] : ['198.51.100.1', '198.51.100.2'];
  const [src, dst] = way.back ? ends.reverse() : ends;
  const ports = dstPort ? { srcPort: way.srcPort ?? 50000, dstPort } : {};
  return Buffer.from(buildIpPacket({ src, dst, protocol, payload, ...ports }));
}

function gre(way: Way, flags: number, type: Uint8Array, fields: Uint8Array, content: Uint8Array) {
  const bytes = join(u16(flags), type, Buffer.alloc(flags & 0x8000 ? 4 : 0), fields, content);
  const sum = bytes.reduce((total, byte, at) => total + (at & 1 ? byte : byte << 8), 0);
  if (flags & 0x8000) bytes.writeUInt16BE((sum % 0xffff || 0xffff) ^ 0xffff, 4);
  return outer(way, 47, bytes);
}

const gtp = (way: Way, flags: number, rest: Uint8Array) =>
  outer(way, 17, join(Buffer.of(flags, 0xff), u16(rest.length), u32(way.id ?? 7), rest), 2152);
const vni = (way: Way) => u32((way.id ?? 7) << 8);
const label = hex('00010040 00020140');

export const TUNNELS: Record<string, (ip: Uint8Array, way: Way) => Buffer> = {
  ipInIp: (ip, way) => outer(way, ip[0] >> 4 === 4 ? 4 : 41, ip),
  gre: (ip, way) => gre(way, 0, typeOf(ip), hex(''), ip),
  greWithAll: (ip, way) => gre(way, 0xb000, typeOf(ip), join(u32(way.id ?? 7), u32(9)), ip),
  greEthernet: (ip, way) => gre(way, 0xa000, u16(0x6558), u32(way.id ?? 7), ethernet(ip, way)),
  greMpls: (ip, way) => gre(way, 0, u16(0x8847), label, ip),
  grePseudowire: (ip, way) => gre(way, 0x8000, u16(0x8847), join(label, u32(0)), ethernet(ip, way)),
  // The compressed protocol field puts the inner packet at an odd offset.
  pptp: (ip, way) => {
    const ppp = join(Buffer.of(ip[0] >> 4 === 4 ? 0x21 : 0x57), ip);
    return gre(way, 0x3081, u16(0x880b), join(u16(ppp.length), u16(way.id ?? 7), u32(1), u32(2)), ppp);
  },
  erspan1: (ip, way) => gre(way, 0, u16(0x88be), hex(''), ethernet(ip, way)),
  erspan2: (ip, way) =>
    gre(way, 0x1000, u16(0x88be), join(u32(1), u16(0x1000), u16(way.id ?? 7), u32(0)), ethernet(ip, way)),
  erspan3: (ip, way) =>
    gre(
      way,
      0x1000,
      u16(0x22eb),
      join(u32(1), u16(0x2000), u16(way.id ?? 7), u32(0), u32(1), u32(3 << 26), u32(0)),
      ethernet(ip, way),
    ),
  vxlan: (ip, way) => outer(way, 17, join(hex('08000000'), vni(way), ethernet(ip, way)), 4789),
  geneve: (ip, way) => outer(way, 17, join(hex('0200'), typeOf(ip), vni(way), hex('ff010101 00000005'), ip), 6081),
  geneveEthernet: (ip, way) => outer(way, 17, join(hex('00006558'), vni(way), ethernet(ip, way)), 6081),
  gtp: (ip, way) => gtp(way, 0x30, ip),
  gtpExtended: (ip, way) => gtp(way, 0x36, join(hex('0001 00 40  01 0868 85  01 1009 00'), ip)),
};

/** These give a frame. */
export const LINKS: Record<string, (ip: Uint8Array, way: Way) => Buffer> = {
  ethernet: (ip, way) => ethernet(ip, { back: way.back }),
  vnTag: (ip, way) => join(macs(way), hex('8926 00010002 8100 0005'), typeOf(ip), ip),
  controlWord: (ip, way) => join(macs(way), u16(0x8847), label, u32(0), ethernet(ip, way)),
  eTag: (ip, way) => join(macs(way), hex('893f 000100020003'), typeOf(ip), ip),
  twoPseudowires: (ip, way) => join(macs(way), u16(0x8847), label, u32(0), LINKS.controlWord(ip, way)),
  ...Object.fromEntries(
    ['00', '44', '60', 'a2'].map((first) => [
      `pseudowire${first}`,
      (ip, way) => join(macs(way), u16(0x8847), label, ethernet(ip, way, first)),
    ]),
  ),
};

/** `names` go from the innermost tunnel out. */
export const wrap = (ip: Uint8Array, names: readonly string[], way: Way = {}, link = 'ethernet') =>
  LINKS[link](
    names.reduce((inner, name) => TUNNELS[name](inner, way), ip),
    way,
  );
