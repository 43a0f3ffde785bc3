import { OtherProtocol, Protocol } from './constants.ts';
import { type Layout, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { Link } from './parse-link.ts';
import { InnerLink, TunnelKind } from './tunnel-layers.ts';

enum Port {
  gtp = 2152,
  vxlan = 4789,
  geneve = 6081,
  linuxVxlan = 8472,
}

enum Gre {
  checksum = 0x8000,
  key = 0x2000,
  sequence = 0x1000,
  acknowledgment = 0x80,
  /** Source routes and recursion, for which RFC 2784 has a receiver discard the packet. */
  obsolete = 0x4c00,
  version = 7,
}

enum Carried {
  ethernet = 0x6558,
  ppp = 0x880b,
  erspan = 0x88be,
  erspan3 = 0x22eb,
}

enum Gtp {
  /** Version 1 and not GTP', whatever the low flags; then the type of a message with a user's packet. */
  userData = 0x30ff,
  userDataMask = 0xf0ff,
  hasOptionalFields = 7,
  hasExtensions = 4,
}

export function isTunnelPort(port: number): boolean {
  return port === Port.vxlan || port === Port.geneve || port === Port.gtp || port === Port.linuxVxlan;
}

/** The header of the tunnel that an IP packet carries. Offsets are absolute. */
export class TunnelHeader {
  kind: TunnelKind = TunnelKind.ipInIp;
  at: number = 0;
  checksumAt: number = Offset.absent;
  innerAt: number = 0;
  innerLinkType: number = LinkType.raw;
  /** Where the tunnel's content ends on the wire. */
  endAt: number = 0;
  /** A VNI or GRE key, or -1. TEIDs, call ids and ERSPAN sessions name a direction, and not a network. */
  network: number = -1;

  /** False if there is none, or it is malformed, cut short, or carries something other than traffic. */
  read(packet: Layout): boolean {
    const { view, ipProtocol, transportAt } = packet;
    const isUdp = ipProtocol === Protocol.udp;
    if (isUdp && !(packet.hasPorts && isTunnelPort(view.getUint16(packet.dstPortAt)))) return false;
    this.at = this.innerAt = packet.payloadAt;
    this.endAt = packet.ipAt + packet.ipBytes - packet.surplusBytes;
    this.checksumAt = Offset.absent;
    this.innerLinkType = LinkType.raw;
    this.network = -1;
    const limitAt = Math.min(this.endAt, packet.presentEndAt);
    if (packet.isFragment || this.at + 8 > limitAt) return false;
    if (ipProtocol === OtherProtocol.gre) return this.readGre(view, limitAt);
    if (ipProtocol === OtherProtocol.ipv4 || ipProtocol === OtherProtocol.ipv6) {
      this.kind = TunnelKind.ipInIp;
      return view.getUint8(this.at) >> 4 === (ipProtocol === OtherProtocol.ipv4 ? 4 : 6);
    }
    if (!isUdp) return false;
    // Offload leaves a length of 0.
    const udpBytes = view.getUint16(transportAt + 4);
    if (udpBytes !== 0 && transportAt + udpBytes !== this.endAt) return false;
    if (view.getUint16(packet.checksumAt) !== 0) this.checksumAt = packet.checksumAt;
    const port = view.getUint16(packet.dstPortAt);
    if (port === Port.gtp) return this.readGtp(view, limitAt);
    return port === Port.geneve ? this.readGeneve(view) : this.readVxlan(view);
  }

  private readVxlan(view: DataView): boolean {
    this.kind = TunnelKind.vxlan;
    this.network = view.getUint32(this.at + 4) >>> 8;
    this.innerAt += 8;
    this.innerLinkType = LinkType.ethernet;
    const hasVni = (view.getUint8(this.at) & 8) !== 0;
    return hasVni;
  }

  private readGeneve(view: DataView): boolean {
    const versionAndLength = view.getUint8(this.at);
    this.kind = TunnelKind.geneve;
    this.network = view.getUint32(this.at + 4) >>> 8;
    this.innerAt += 8 + versionAndLength * 4;
    return versionAndLength >> 6 === 0 && this.carries(view.getUint16(this.at + 2));
  }

  private readGtp(view: DataView, limitAt: number): boolean {
    const { at } = this;
    const flags = view.getUint8(at);
    const endAt = at + 8 + view.getUint16(at + 2);
    if ((view.getUint16(at) & Gtp.userDataMask) !== Gtp.userData || endAt > this.endAt) return false;
    this.kind = TunnelKind.gtp;
    this.endAt = endAt;
    this.innerAt += flags & Gtp.hasOptionalFields ? 12 : 8;
    if ((flags & Gtp.hasExtensions) === 0) return true;
    // Each extension starts with its length, and ends with the type of the next.
    while (this.innerAt < limitAt) {
      if (view.getUint8(this.innerAt - 1) === 0) return true;
      const words = view.getUint8(this.innerAt);
      if (words === 0) return false;
      this.innerAt += words * 4;
    }
    return false;
  }

  private readGre(view: DataView, limitAt: number): boolean {
    const { at } = this;
    const flags = view.getUint16(at);
    const type = view.getUint16(at + 2);
    const isPptp = (flags & Gre.version) === 1;
    if (flags & Gre.obsolete || (flags & Gre.version) > 1) return false;
    if (isPptp && (type !== Carried.ppp || (flags & (Gre.checksum | Gre.key)) !== Gre.key)) return false;
    this.kind = isPptp ? TunnelKind.pptp : TunnelKind.gre;
    if (flags & Gre.checksum) this.checksumAt = at + 4;
    const keyAt = at + (flags & Gre.checksum ? 8 : 4);
    this.innerAt = keyAt + (flags & Gre.key ? 4 : 0) + (flags & Gre.sequence ? 4 : 0);
    if (isPptp && flags & Gre.acknowledgment) this.innerAt += 4;
    if (this.innerAt + 12 > limitAt) return false;
    if (type === Carried.erspan || type === Carried.erspan3) return this.readErspan(view, type, flags);
    if (flags & Gre.key && !isPptp) this.network = view.getUint32(keyAt);
    if (type !== Carried.ppp) return this.carries(type);
    this.innerLinkType = LinkType.ppp;
    return true;
  }

  /** Type I has no header, and is told from type II by GRE's having no sequence number. */
  private readErspan(view: DataView, type: number, greFlags: number): boolean {
    const at = this.innerAt;
    this.innerLinkType = LinkType.ethernet;
    if (type === Carried.erspan) {
      if ((greFlags & Gre.sequence) === 0) return true;
      this.innerAt += 8;
      return view.getUint8(at) >> 4 === 1;
    }
    const last = view.getUint16(at + 10);
    const hasSubheader = (last & 1) !== 0;
    const isBareIp = ((last >> 10) & 31) === 2;
    if (isBareIp) this.innerLinkType = LinkType.raw;
    this.innerAt += hasSubheader ? 20 : 12;
    return view.getUint8(at) >> 4 === 2;
  }

  private carries(type: number): boolean {
    this.innerLinkType = type === Carried.ethernet ? LinkType.ethernet : InnerLink.byEtherType;
    return type > Link.max8023Length;
  }
}
