import { EtherType } from './constants.ts';
import { Offset } from './layout.ts';
import { LinkType } from './link-types.ts';

/** What a tunnel header held. `control` is GENEVE's OAM; `unsupported` is another version or payload type. */
export enum TunnelResult {
  frame = 0,
  malformed = 1,
  control = 2,
  unsupported = 3,
  /** A GENEVE option that is marked critical and is not known, for which RFC 8926 demands a drop. */
  criticalOption = 4,
}

enum HeaderBytes {
  base = 8,
  ethernet = 14,
}

enum Flag {
  vxlanHasVni = 0x08,
  geneveOam = 0x80,
}

enum Geneve {
  bridgedEthernet = 0x6558,
  /** The class and type of the first and last of AWS Gateway Load Balancer's options. */
  endpointOption = 0x010801,
  flowCookieOption = 0x010803,
  endpointIdBytes = 8,
  /** In an option's type. */
  criticalBit = 0x80,
}

/**
 * A window on the header of one VXLAN (RFC 7348) or GENEVE (RFC 8926) datagram, which lies from `at` up to `endAt`.
 * The parsers return a TunnelResult and never throw; the fields mean something only after `TunnelResult.frame`.
 */
export class TunnelView {
  vni: number = 0;
  /** Where the inner frame starts. It ends with the datagram. */
  frameAt: number = 0;
  linkType: number = LinkType.ethernet;
  /** Where the 8 bytes of a Gateway Load Balancer endpoint id are, or -1. */
  endpointIdAt: number = Offset.absent;
  /** After `TunnelResult.criticalOption`, its class and type as one number. */
  unknownCriticalOption: number = 0;

  parseVxlan(view: DataView, at: number, endAt: number): number {
    if (endAt - at < HeaderBytes.base + HeaderBytes.ethernet) return TunnelResult.malformed;
    if ((view.getUint8(at) & Flag.vxlanHasVni) === 0) return TunnelResult.malformed;
    this.vni = view.getUint32(at + 4) >>> 8;
    this.frameAt = at + HeaderBytes.base;
    this.linkType = LinkType.ethernet;
    this.endpointIdAt = Offset.absent;
    return TunnelResult.frame;
  }

  parseGeneve(view: DataView, at: number, endAt: number): number {
    if (endAt - at < HeaderBytes.base) return TunnelResult.malformed;
    const versionAndLength = view.getUint8(at);
    if (versionAndLength >>> 6 !== 0) return TunnelResult.unsupported;
    this.frameAt = at + HeaderBytes.base + versionAndLength * 4;
    if (this.frameAt > endAt || !this.parseOptions(view, at + HeaderBytes.base)) return TunnelResult.malformed;
    if ((view.getUint8(at + 1) & Flag.geneveOam) !== 0) return TunnelResult.control;
    if (this.unknownCriticalOption !== 0) return TunnelResult.criticalOption;
    this.vni = view.getUint32(at + 4) >>> 8;
    switch (view.getUint16(at + 2)) {
      case Geneve.bridgedEthernet:
        this.linkType = LinkType.ethernet;
        return endAt - this.frameAt < HeaderBytes.ethernet ? TunnelResult.malformed : TunnelResult.frame;
      case EtherType.ipv4:
        return this.parseBareIp(view, endAt, 4, 20);
      case EtherType.ipv6:
        return this.parseBareIp(view, endAt, 6, 40);
      default:
        return TunnelResult.unsupported;
    }
  }

  private parseOptions(view: DataView, firstAt: number): boolean {
    this.endpointIdAt = Offset.absent;
    this.unknownCriticalOption = 0;
    let at = firstAt;
    while (at < this.frameAt) {
      const header = view.getUint32(at);
      const dataBytes = (header & 31) * 4;
      const option = (header >>> 8) & ~Geneve.criticalBit;
      if (option === Geneve.endpointOption && dataBytes === Geneve.endpointIdBytes) this.endpointIdAt = at + 4;
      const isKnown = option >= Geneve.endpointOption && option <= Geneve.flowCookieOption;
      if (!isKnown && option !== header >>> 8) this.unknownCriticalOption = header >>> 8;
      at += 4 + dataBytes;
    }
    return at === this.frameAt;
  }

  private parseBareIp(view: DataView, endAt: number, version: number, headerBytes: number): number {
    this.linkType = LinkType.raw;
    const isWhole = endAt - this.frameAt >= headerBytes && view.getUint8(this.frameAt) >>> 4 === version;
    return isWhole ? TunnelResult.frame : TunnelResult.malformed;
  }
}
