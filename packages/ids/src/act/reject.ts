import { type Address, buildIpPacket, type Packet, Protocol, TcpFlag } from '@snf/runtime';

/** Type, and the codes for a closed port and for "prohibited". */
const UNREACHABLE: Readonly<Record<number, readonly [number, number, number]>> = { 4: [3, 3, 13], 6: [1, 4, 1] };

function isOneHost(address: Address): boolean {
  return typeof address === 'bigint'
    ? address !== 0n && address >> 120n !== 0xffn
    : address !== 0 && address >>> 28 < 0xe;
}

function isForLinkGroup({ dstMac }: Packet): boolean {
  return dstMac !== undefined && Number.parseInt(dstMac.slice(0, 2), 16) % 2 === 1;
}

/** What tells a dropped packet's receiver, in its sender's name, that the exchange is over. Some packets get none. */
export function rejectionForReceiver(packet: Packet): Uint8Array | undefined {
  const { protocol, srcAddress: src, dstAddress: dst, srcPort, dstPort, tcpFlags } = packet;
  const isAnswerable = packet.quoted === undefined && packet.fragmentOffset === 0 && (tcpFlags & TcpFlag.rst) === 0;
  if (!isAnswerable || !isOneHost(src) || !isOneHost(dst) || isForLinkGroup(packet)) return undefined;
  if (protocol === Protocol.tcp) {
    // The receiver never gets this segment, so it still expects its first number.
    const numbers = { tcpSeq: packet.tcpSeq, tcpAck: packet.tcpAck, tcpFlags: TcpFlag.rst | (tcpFlags & TcpFlag.ack) };
    return buildIpPacket({ src, dst, protocol, srcPort, dstPort, tcpWindow: 0, ...numbers });
  }
  const [icmpType, portCode, prohibitedCode] = UNREACHABLE[packet.ipVersion];
  // A host finds the socket by the quoted packet, which must look like one of its own.
  const payload = buildIpPacket({ src: dst, dst: src, protocol, srcPort: dstPort, dstPort: srcPort });
  const icmpCode = protocol === Protocol.udp ? portCode : prohibitedCode;
  return buildIpPacket({ src, dst, protocol: 'icmp', icmpType, icmpCode, payload });
}
