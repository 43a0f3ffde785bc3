/** What `PacketView.parse` found. */
export const ParseResult = { ip: 0, nonIp: 1, malformed: 2 } as const;

export const Protocol = { icmp: 1, tcp: 6, udp: 17, dccp: 33, icmpv6: 58, sctp: 132, udplite: 136 } as const;

export const TcpFlag = { fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, urg: 32, ece: 64, cwr: 128 } as const;

/** Protocols that matter here only for their checksums or as headers to step over. */
export enum OtherProtocol {
  hopByHop = 0,
  ipv4 = 4,
  ipv6 = 41,
  routing = 43,
  fragment = 44,
  gre = 47,
  authentication = 51,
  none = 59,
  destinationOptions = 60,
  ospf = 89,
  pim = 103,
  vrrp = 112,
  mobility = 135,
  hip = 139,
}

export enum IcmpType {
  echoReply = 0,
  unreachable = 3,
  echoRequest = 8,
}

export enum Icmpv6Type {
  unreachable = 1,
  /** Every type below it is an error. */
  echoRequest = 128,
  echoReply = 129,
  redirect = 137,
}

export enum EtherType {
  ipv4 = 0x0800,
  ipv6 = 0x86dd,
  vlan = 0x8100,
  serviceVlan = 0x88a8,
  legacyServiceVlan = 0x9100,
  otherServiceVlan = 0x9200,
  mpls = 0x8847,
  mplsMulticast = 0x8848,
  pppoeSession = 0x8864,
  vnTag = 0x8926,
  /** IEEE 802.1BR's successor of it. */
  eTag = 0x893f,
}
