import { LinkType } from './link-types.ts';

export enum Offset {
  /** Of something that the packet does not have. */
  absent = -1,
}

/** How a transport checksum behaves. */
export enum ChecksumRule {
  pseudoHeader = 1,
  zeroIsUnset = 2,
  crc32c = 4,
}

const NO_BYTES: Uint8Array = new Uint8Array(0);
export const NO_LAYERS: Uint16Array = new Uint16Array(0);
const NO_VIEW: DataView = new DataView(NO_BYTES.buffer);

/**
 * Where a packet's parts are. The parsers fill it in; every `…At` is an absolute offset in `bytes`. No field bears the
 * name of a `Packet` member, since those that are read-only must refuse a write.
 */
export class Layout {
  bytes: Uint8Array = NO_BYTES;
  view: DataView = NO_VIEW;
  frameAt: number = 0;
  wireBytes: number = 0;
  /** The end of the bytes that are there, which may be just the headers. */
  presentEndAt: number = 0;
  /** The bytes from the frame's start that must travel when payloads do not. */
  headerLength: number = 0;
  /** The range, from the frame's start, that may differ since `parse`; empty if start >= end. */
  changedStart: number = 0;
  changedEnd: number = 0;

  ipAt: number = 0;
  ipBytes: number = 0;
  srcAddressAt: number = 0;
  dstAddressAt: number = 0;
  ipProtocol: number = 0;
  ipPayloadAt: number = 0;
  transportAt: number = 0;
  payloadAt: number = 0;
  /** The end of the captured headers. Only the payload's accessors go past it. */
  headersEndAt: number = 0;
  /** The end of the captured part of the IP packet. */
  capturedEndAt: number = 0;
  /** TCP, UDP, SCTP, DCCP, UDP-Lite or an ICMP query, with the ports or identifier captured. */
  hasPorts: boolean = false;
  srcPortAt: number = Offset.absent;
  dstPortAt: number = Offset.absent;
  checksumAt: number = Offset.absent;
  checksumRules: number = 0;
  /** With an SCTP checksum, the end of what it covers: in a first fragment, that is past the fragment's own end. */
  sctpEndAt: number = 0;

  /** True after the fast path: the fields below hold their defaults, and it need not store them again. */
  isPlain: boolean = false;
  linkType: number = LinkType.ethernet;
  version: 4 | 6 = 4;
  outerVlanId: number = 0;
  /** All VLAN ids of the frame, and its tunnels' VNIs and keys, as one int32, or 0. Exact for two tags or one VNI. */
  vlanKey: number = 0;
  /** The same without the VLAN ids. */
  networkKey: number = 0;
  /** How many tunnels were opened. All else describes the innermost packet, but for the frame, link type and FCS. */
  depth: number = 0;
  /** What follows the MPLS labels, if the link header ends in those. */
  labelsEndAt: number = Offset.absent;
  fragmentHeaderAt: number = Offset.absent;
  /** Addresses in options that stand in for the IP header's own in the pseudo-header. */
  homeAddressAt: number = Offset.absent;
  finalDestinationAt: number = Offset.absent;
  /** The protocol at `transportAt`, if an IPv4 authentication header hides it. */
  authenticatedProtocol: number = Offset.absent;
  /** Bytes of the IP packet that follow the end of its UDP datagram. */
  surplusBytes: number = 0;
  /** Where an Ethernet FCS is, if it was valid when parsed. */
  fcsAt: number = Offset.absent;
  isIcmpError: boolean = false;
  quote: Layout | undefined = undefined;

  /** The `Layer` words of the `depth` tunnels. */
  layers: Uint16Array = NO_LAYERS;
  /** The ICMP error that quotes this packet. */
  quotedBy: Layout | undefined = undefined;
  /** Whether the quote was changed or lent as a packet, and not just as this one's payload. */
  isQuoteEdited: boolean = false;

  get ipFlags(): number {
    if (this.version === 4) return this.view.getUint8(this.ipAt + 6) >> 5;
    return this.fragmentHeaderAt === Offset.absent ? 0 : this.view.getUint8(this.fragmentHeaderAt + 3) & 1;
  }

  get fragmentOffset(): number {
    if (this.version === 4) return (this.view.getUint16(this.ipAt + 6) & 0x1fff) << 3;
    return this.fragmentHeaderAt === Offset.absent ? 0 : this.view.getUint16(this.fragmentHeaderAt + 2) & 0xfff8;
  }

  /** An atomic fragment, with a fragment header but no other parts, is a whole this. */
  get isFragment(): boolean {
    if (this.version === 4) return (this.view.getUint16(this.ipAt + 6) & 0x3fff) !== 0;
    return this.fragmentHeaderAt !== Offset.absent && (this.view.getUint16(this.fragmentHeaderAt + 2) & 0xfff9) !== 0;
  }

  makePlain(): void {
    this.isPlain = true;
    this.linkType = LinkType.ethernet;
    this.version = 4;
    this.outerVlanId = 0;
    this.vlanKey = 0;
    this.networkKey = 0;
    this.depth = 0;
    this.labelsEndAt = Offset.absent;
    this.fragmentHeaderAt = Offset.absent;
    this.homeAddressAt = Offset.absent;
    this.finalDestinationAt = Offset.absent;
    this.authenticatedProtocol = Offset.absent;
    this.surplusBytes = 0;
    this.fcsAt = Offset.absent;
    this.isIcmpError = false;
    this.quote = undefined;
  }

  /** Forgets the last packet, before the general parsers run. */
  clear(): void {
    this.makePlain();
    this.isPlain = false;
    this.ipProtocol = 0;
    this.clearPorts();
    this.checksumAt = Offset.absent;
    this.checksumRules = 0;
  }

  clearPorts(): void {
    this.hasPorts = false;
    this.srcPortAt = Offset.absent;
    this.dstPortAt = Offset.absent;
  }
}
