import { type FlowKey, Protocol } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import { loadAddress } from './address-words.ts';
import { Kind } from './flow-record.ts';

/** A probe is what a packet is looked up by: these words, of which an IPv4 address uses only its first. */
export enum ProbeAt {
  src = 0,
  dst = 4,
  kind = 8,
  ports = 9,
  traits = 10,
  /** Only of a fragment, which may belong to the flow of the packet in its tunnel. */
  vlanKey = 11,
  networkKey = 12,
  words = 13,
}

export enum Trait {
  /** That end has a port, or an ICMP identifier, that can be translated. */
  srcPort = 1,
  dstPort = 2,
  /** The probe is the reverse of what an ICMP error quotes. */
  error = 4,
  /** That error is not addressed to the quoted packet's sender. */
  misdirected = 8,
}

/** For any packet but a later fragment whose first is known. */
export function readProbe(packet: PacketView, probe: Int32Array): void {
  const { quoted } = packet;
  if (quoted === undefined || quoted.ipVersion !== packet.ipVersion) {
    readAddresses(packet, probe, ProbeAt.src, ProbeAt.dst);
    probe[ProbeAt.kind] = kindOf(packet);
    probe[ProbeAt.ports] = (packet.srcPort << 16) | packet.dstPort;
    probe[ProbeAt.traits] = portTraits(packet);
    return;
  }
  readAddresses(quoted, probe, ProbeAt.dst, ProbeAt.src);
  probe[ProbeAt.kind] = kindOf(quoted);
  probe[ProbeAt.ports] = (quoted.dstPort << 16) | quoted.srcPort;
  const ports = portTraits(quoted);
  const swapped = (ports & Trait.srcPort ? Trait.dstPort : 0) | (ports & Trait.dstPort ? Trait.srcPort : 0);
  probe[ProbeAt.traits] = swapped | Trait.error | (quoted.srcAddress === packet.dstAddress ? 0 : Trait.misdirected);
}

export function readAddresses(packet: PacketView, words: Int32Array, srcAt: number, dstAt: number): void {
  const { view, srcAddressAt, dstAddressAt } = packet;
  words[srcAt] = view.getInt32(srcAddressAt);
  words[dstAt] = view.getInt32(dstAddressAt);
  if (packet.ipVersion === 4) return;
  for (let word = 1; word < 4; word++) {
    words[srcAt + word] = view.getInt32(srcAddressAt + word * 4);
    words[dstAt + word] = view.getInt32(dstAddressAt + word * 4);
  }
}

export function keyOfProbe(probe: Int32Array): FlowKey {
  const isIpv6 = (probe[ProbeAt.kind] & Kind.ipv6) !== 0;
  return {
    protocol: probe[ProbeAt.kind] & 0xff,
    srcAddress: loadAddress(probe, ProbeAt.src, isIpv6),
    srcPort: probe[ProbeAt.ports] >>> 16,
    dstAddress: loadAddress(probe, ProbeAt.dst, isIpv6),
    dstPort: probe[ProbeAt.ports] & 0xffff,
  };
}

function kindOf(packet: PacketView): number {
  return packet.ipVersion === 4 ? packet.protocol : packet.protocol | Kind.ipv6;
}

function portTraits(packet: PacketView): number {
  if (!packet.hasPorts) return 0;
  const { protocol } = packet;
  if (protocol !== Protocol.icmp && protocol !== Protocol.icmpv6) return Trait.srcPort | Trait.dstPort;
  // The ports cannot tell which end asks when the identifier is 0.
  return isIcmpRequest(packet.icmpType) ? Trait.srcPort : Trait.dstPort;
}

/** Echo, timestamp, information and address mask requests, ICMPv6's echo request, and both extended echoes. */
function isIcmpRequest(type: number): boolean {
  return type === 8 || type === 13 || type === 15 || type === 17 || type === 42 || type === 128 || type === 160;
}
