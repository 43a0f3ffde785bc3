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

/**
 * One IP packet, valid only during the call that was given it. Every setter keeps the checksums right, and setting a
 * read-only member throws.
 */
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
  /**
   * The captured bytes after the transport header, without padding. Bytes that are changed in it, or in the next
   * three arrays, are kept, and the checksums follow.
   */
  readonly payload: Uint8Array;
  /** The captured bytes after the IP headers: what a fragment contributes to its datagram. */
  readonly ipPayload: Uint8Array;
  /** The captured bytes of the whole IP packet. */
  readonly ipPacket: Uint8Array;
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
  /** TCP's maximum segment size option. Without one it is 0, and setting it does nothing. */
  tcpMss: number;
  readonly icmpType: number;
  readonly icmpCode: number;
  readonly icmpId: number;
  readonly icmpSeq: number;
  /** The outermost VLAN id, or 0. */
  readonly vlanId: number;
  /** As in `02:00:00:00:00:01`, or undefined where the link header has no such address. */
  readonly srcMac: string | undefined;
  readonly dstMac: string | undefined;
  /** The packet that an ICMP error quotes. Its setters keep the error's own checksum right too. */
  readonly quoted: Packet | undefined;
  /** In a tunnel that was opened, a copy of the IP packet around this one. Changes to it are not kept. */
  readonly outer: Packet | undefined;
  /**
   * Copies one of the three arrays to the start of `into`, as far as it fits, and gives its whole length. For an NF that
   * only reads, this is cheaper: nothing is allocated, and nothing has to be compared after the call.
   */
  read(part: 'payload' | 'ipPayload' | 'ipPacket', into: Uint8Array): number;
  /** Overwrites captured payload bytes. */
  writePayload(offset: number, bytes: Uint8Array): void;
  /**
   * Gives the packet a payload of any length; text is written as UTF-8. Lengths and checksums follow, but not a TCP
   * flow's later sequence numbers. It throws for a fragment. Arrays from before it still show the old packet.
   */
  setPayload(bytes: Uint8Array | string): void;
  /**
   * Puts another IP packet, of either version, under the same link header. Checksums of 0 are filled in, except UDP's
   * over IPv4. Arrays from before it still show the old packet.
   */
  replace(ipPacket: Uint8Array): void;
}

/** What a reply has in place of its defaults. */
export interface ReplyFields {
  /** Text is written as UTF-8. Default: an echo request's data, the quoted packet in an ICMP error, else none. */
  readonly payload?: Uint8Array | string | undefined;
  /** Default: SYN and ACK to a SYN, else ACK, with PSH if there is a payload. */
  readonly tcpFlags?: number | undefined;
  /** Default: what the packet acknowledges, or 0, plus what earlier replies to it took. */
  readonly tcpSeq?: number | undefined;
  /** Default: all of the packet, its SYN and FIN included. */
  readonly tcpAck?: number | undefined;
  /** Default 65,535, and 0 in a RST. */
  readonly tcpWindow?: number | undefined;
  /** Makes the reply an ICMP or ICMPv6 message, whatever the packet is. Default: an echo reply to an echo request. */
  readonly icmpType?: number | undefined;
  readonly icmpCode?: number | undefined;
  /** Default 64. */
  readonly ttl?: number | undefined;
  readonly tos?: number | undefined;
  /** Default: the packet's destination. A reply to a broadcast or multicast needs it. */
  readonly srcIp?: string | undefined;
}

/** A frame in bytes of its own. */
export interface MadeFrame {
  readonly bytes: Uint8Array;
  /** More than the bytes only if it was made from a packet that was captured in part. */
  readonly wireLength: number;
}
