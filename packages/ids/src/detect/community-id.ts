import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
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

function hex(value: Address, bytes: number): string {
  return value.toString(16).padStart(2 * bytes, '0');
}

/** Community ID version 1, with the seed 0. For ICMP the key's ports are the type and the code. */
export function communityId({ protocol, srcAddress, srcPort, dstAddress, dstPort }: FlowKey): string {
  const isIcmp = protocol in COUNTERPARTS;
  const counterpart = COUNTERPARTS[protocol]?.get(srcPort);
  const hasPorts = isIcmp || WITH_PORTS.includes(protocol);
  const endOf = (address: Address, port: number): [string, string] => [
    hex(address, typeof address === 'bigint' ? 16 : 4),
    hasPorts ? hex(port, 2) : '',
  ];
  const ends = [endOf(srcAddress, srcPort), endOf(dstAddress, counterpart ?? dstPort)];
  const isOneWay = isIcmp && counterpart === undefined;
  const [low, high] = isOneWay || ends[0].join() < ends[1].join() ? ends : ends.reverse();
  const input = Buffer.from(`0000${low[0]}${high[0]}${hex(protocol, 1)}00${low[1]}${high[1]}`, 'hex');
  return `1:${createHash('sha1').update(input).digest('base64')}`;
}
