import { senderOf } from '@snf/protocols';
import type { Header } from '../rules/header.ts';
import type { Datagram } from '../rules/rule.ts';

/** The headers of the rules that ask for a direction. */
export interface RoleHeaders {
  readonly toServer: readonly Header[];
  readonly toClient: readonly Header[];
}

/** Above 0 if the rules expect a server on the packet's source port, rather than on the other. */
export function serverVotes(packet: Datagram, roles: RoleHeaders): number {
  const { protocol, srcAddress, srcPort, dstAddress, dstPort } = packet;
  const swapped = senderOf({ protocol, srcAddress, srcPort: dstPort, dstAddress, dstPort: srcPort }, 0);
  const votes = (headers: readonly Header[]): number =>
    headers.reduce((sum, header) => sum + Number(header.matches(packet)) - Number(header.matches(swapped)), 0);
  return votes(roles.toClient) - votes(roles.toServer);
}
