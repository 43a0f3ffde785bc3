import { senderOf } from '@snf/protocols';
import { buildIpPacket, type FlowKey, openTunnels, type Packet, Protocol } from '@snf/runtime';
import type { Datagram, Rule } from '../rules/rule.ts';

const IP_TUNNELS: readonly number[] = [4, 41, 47];
/** What fits any UDP packet. */
const MAX_PAYLOAD_BYTES: number = 65_507;

/** The packet in a reassembled datagram's tunnels, if it has any. */
export function innerOf({ srcAddress, dstAddress, protocol, srcPort, dstPort, payload }: Datagram): Packet | undefined {
  const isUdp = protocol === Protocol.udp;
  if (!(isUdp || IP_TUNNELS.includes(protocol)) || payload.length > MAX_PAYLOAD_BYTES) return undefined;
  const ports = isUdp ? { srcPort, dstPort } : {};
  return openTunnels(buildIpPacket({ src: srcAddress, dst: dstAddress, protocol, payload, ...ports }));
}

export function hasKey(packet: Datagram, key: FlowKey): boolean {
  return (
    packet.protocol === key.protocol &&
    packet.srcAddress === key.srcAddress &&
    packet.dstAddress === key.dstAddress &&
    packet.srcPort === key.srcPort &&
    packet.dstPort === key.dstPort
  );
}

/** The outer packet with only the tunnel's own headers as its payload, so that no inner byte is matched twice. */
export function shellOf(outer: Packet, inner: Datagram): Datagram {
  const { ipLength, ttl, tos, ipId, ipFlags, ipOptions, ipPayload, payloadLength } = outer;
  const payload = outer.payload.subarray(0, payloadLength - inner.ipLength);
  return { ...senderOf(outer, 0), ipLength, ttl, tos, ipId, ipFlags, ipOptions, ipPayload, payload, payloadLength };
}

/** Which rules an outer packet is for. */
export class OuterRound {
  private readonly inner: Datagram;
  private readonly isFirst: boolean;

  /** `isFirst`: the inner packet is the first of its direction. */
  constructor(inner: Datagram, isFirst: boolean) {
    this.inner = inner;
    this.isFirst = isFirst;
  }

  /** A rule that fits the inner packet too is left to that. One of addresses alone alerts once, as it does in a flow. */
  admits({ header, packetTests, isHeaderOnly, action }: Rule): boolean {
    const { inner } = this;
    if (isHeaderOnly && action === 'alert' && !this.isFirst) return false;
    return !(header.matches(inner) && packetTests.every((test) => test(inner)));
  }
}
