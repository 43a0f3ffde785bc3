/** An IPv4 address as an unsigned 32-bit number, or an IPv6 address as a bigint. */
export type Address = number | bigint;

/** The two ends of a flow. An ICMP query has its identifier as the asking end's port, and 0 as the other. */
export interface FlowKey {
  readonly protocol: number;
  readonly srcAddress: Address;
  readonly srcPort: number;
  readonly dstAddress: Address;
  readonly dstPort: number;
}

/** One IP packet, valid only during the call that was given it. Every setter keeps the checksums right. */
export interface Packet {
  readonly ipVersion: 4 | 6;
  /** The IP protocol number, after any IPv6 extension headers. */
  readonly protocol: number;
  /** The source address as text. `srcAddress` is the same address as a number, and faster. */
  srcIp: string;
  dstIp: string;
  srcAddress: Address;
  dstAddress: Address;
  /** 0 when the packet has no ports, as a later fragment has none; setting it then does nothing. */
  srcPort: number;
  dstPort: number;
  /** The frame's length on the wire, however much of it was captured. */
  readonly wireLength: number;
  /** The length of the IP packet, headers included. */
  readonly ipLength: number;
  /** The length of the payload on the wire. */
  readonly payloadLength: number;
  /** The captured bytes after the transport header, without padding. Change them with `writePayload`. */
  readonly payload: Uint8Array;
  /** The captured bytes after the IP headers: what a fragment contributes to its datagram. */
  readonly ipPayload: Uint8Array;
  /** The IPv4 options or IPv6 extension headers. */
  readonly ipOptions: Uint8Array;
  /** The IPv4 time to live or IPv6 hop limit. */
  ttl: number;
  /** The IPv4 type of service or IPv6 traffic class. */
  tos: number;
  /** The IPv4 identification, or that of an IPv6 fragment header. Without one it is 0, and setting it does nothing. */
  ipId: number;
  /** IPv4's three flags: 4 reserved, 2 don't fragment, 1 more fragments. IPv6 has only the last. */
  readonly ipFlags: number;
  /** Where this fragment starts in its datagram, in bytes. */
  readonly fragmentOffset: number;
  readonly isFragment: boolean;
  /** The TCP and ICMP fields read as 0 in any other packet. */
  readonly tcpFlags: number;
  readonly tcpSeq: number;
  readonly tcpAck: number;
  readonly tcpWindow: number;
  readonly icmpType: number;
  readonly icmpCode: number;
  readonly icmpId: number;
  readonly icmpSeq: number;
  /** The outermost VLAN id, or 0. */
  readonly vlanId: number;
  /** The packet that an ICMP error quotes. Its setters keep the error's own checksum right too. */
  readonly quoted: Packet | undefined;
  /** Overwrites captured payload bytes; a packet's length never changes. */
  writePayload(offset: number, bytes: Uint8Array): void;
}
