/** How many tunnels within each other are opened. It must fit the four bits that work and tickets have for it. */
export const MAX_TUNNEL_DEPTH: number = 8;

export enum TunnelKind {
  ipInIp = 0,
  /** ERSPAN too. */
  gre = 1,
  pptp = 2,
  vxlan = 3,
  geneve = 4,
  gtp = 5,
  /** Ethernet over MPLS, which has no outer IP packet. */
  pseudowire = 6,
}

/** The words that describe one opened tunnel. The outermost comes first, and offsets count from the frame's start. */
export enum Layer {
  kind = 0,
  /** The outer IP header, or a pseudowire's control word. */
  ipAt = 1,
  /** The tunnel's own header, after any UDP header. */
  headerAt = 2,
  /** 0 without a checksum. */
  checksumAt = 3,
  innerAt = 4,
  innerLinkType = 5,
  words = 6,
}

export enum InnerLink {
  /** No pcap link type: the EtherType in the second word of a GRE or GENEVE header tells what follows that. */
  byEtherType = 0xffff,
}

export enum NetworkKey {
  /** Of a VLAN key's top two bits, only a tunnel's has just the lower set. */
  tunnel = 0x4000_0000,
  exact = 0x2000_0000,
  hashed = 0x1000_0000,
}

/** A key that no packet has, for all VLANs of the network with this `networkKey`. */
export function anyVlanOf(networkKey: number): number {
  return networkKey === 0 ? NetworkKey.tunnel : networkKey | NetworkKey.exact | NetworkKey.hashed;
}

/** Whether a packet's `vlanKey` stands for a VNI or a GRE key. */
export function isTunnelKey(vlanKey: number): boolean {
  return vlanKey > NetworkKey.tunnel;
}
