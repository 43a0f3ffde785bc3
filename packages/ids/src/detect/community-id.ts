import { hash } from 'node:crypto';
import { type Address, type FlowKey, Protocol } from '@snf/runtime';

const WITH_PORTS: readonly number[] = [Protocol.tcp, Protocol.udp, Protocol.sctp];

function bothWays(...pairs: [number, number][]): ReadonlyMap<number, number> {
  return new Map(
    pairs.flatMap(([ask, answer]): [number, number][] => [
      [ask, answer],
      [answer, ask],
    ]),
  );
}

/** The ICMP types that answer each other. */
const COUNTERPARTS: Readonly<Record<number, ReadonlyMap<number, number>>> = {
  [Protocol.icmp]: bothWays([8, 0], [10, 9], [13, 14], [15, 16], [17, 18]),
  [Protocol.icmpv6]: bothWays([128, 129], [130, 131], [133, 134], [135, 136], [139, 140], [144, 145]),
};

/** What is hashed: the seed, two addresses, the protocol, a zero and two ports. */
const input: DataView = new DataView(new ArrayBuffer(40));

/** Returns where it ends. */
function writeAddress(at: number, address: Address): number {
  if (typeof address === 'number') {
    input.setUint32(at, address);
    return at + 4;
  }
  input.setBigUint64(at, address >> 64n);
  input.setBigUint64(at + 8, address);
  return at + 16;
}

/** Community ID version 1, with the seed 0. For ICMP the key's ports are the type and the code. */
export function communityId({ protocol, srcAddress, srcPort, dstAddress, dstPort }: FlowKey): string {
  const isIcmp = protocol in COUNTERPARTS;
  const counterpart = COUNTERPARTS[protocol]?.get(srcPort);
  const hasPorts = isIcmp || WITH_PORTS.includes(protocol);
  const peerPort = counterpart ?? dstPort;
  const isOneWay = isIcmp && counterpart === undefined;
  const isInOrder = isOneWay || srcAddress < dstAddress || (srcAddress === dstAddress && srcPort < peerPort);
  const at = writeAddress(writeAddress(2, isInOrder ? srcAddress : dstAddress), isInOrder ? dstAddress : srcAddress);
  input.setUint16(at, protocol << 8);
  input.setUint16(at + 2, isInOrder ? srcPort : peerPort);
  input.setUint16(at + 4, isInOrder ? peerPort : srcPort);
  return `1:${hash('sha1', new Uint8Array(input.buffer, 0, at + (hasPorts ? 6 : 2)), 'base64')}`;
}
