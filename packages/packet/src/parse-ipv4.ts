import { OtherProtocol } from './constants.ts';
import type { Layout } from './layout.ts';
import { endWithoutTransport, parseTransport } from './parse-transport.ts';

enum Option {
  end = 0,
  noOperation = 1,
  looseSourceRoute = 131,
  strictSourceRoute = 137,
}

/** Parses from `ipAt`, reading nothing from `presentEndAt` on. False if there is no IPv4 header to read. */
export function parseIpv4(packet: Layout, presentEndAt: number, wireEndAt: number): boolean {
  const { view, ipAt } = packet;
  if (ipAt + 20 > presentEndAt) return false;
  const first = view.getUint8(ipAt);
  const headerBytes = (first & 15) * 4;
  if (first >> 4 !== 4 || headerBytes < 20) return false;
  const statedBytes = view.getUint16(ipAt + 2);
  // The wire stands in for an impossible length, such as the 0 that segmentation offload leaves.
  const ipLength = statedBytes < headerBytes ? wireEndAt - ipAt : statedBytes;

  const endAt = Math.min(presentEndAt, ipAt + ipLength);
  const at = ipAt + headerBytes;
  const fragmentField = view.getUint16(ipAt + 6);
  packet.ipBytes = ipLength;
  packet.ipProtocol = view.getUint8(ipAt + 9);
  packet.srcAddressAt = ipAt + 12;
  packet.dstAddressAt = ipAt + 16;
  packet.ipPayloadAt = at;
  if ((fragmentField & 0x1fff) !== 0 || at > endAt) {
    endWithoutTransport(packet, at, Math.min(at, endAt));
    return true;
  }

  findSourceRoute(packet, ipAt + 20, at);
  if (packet.ipProtocol === OtherProtocol.authentication) parseAuthenticated(packet, at, endAt);
  else parseTransport(packet, packet.ipProtocol, at, endAt);
  return true;
}

/** The protocol stays AH, with no ports; but the checksum behind it still covers the addresses. */
function parseAuthenticated(packet: Layout, at: number, endAt: number): void {
  const transportAt = at + (at + 2 > endAt ? 8 : (packet.view.getUint8(at + 1) + 2) * 4);
  if (transportAt > endAt) {
    endWithoutTransport(packet, at, endAt);
    return;
  }
  packet.authenticatedProtocol = packet.view.getUint8(at);
  parseTransport(packet, packet.authenticatedProtocol, transportAt, endAt);
  packet.clearPorts();
  packet.isIcmpError = false;
}

function findSourceRoute(packet: Layout, optionsAt: number, endAt: number): void {
  const { view } = packet;
  let at = optionsAt;
  while (at + 2 <= endAt) {
    const type = view.getUint8(at);
    if (type === Option.noOperation) {
      at++;
      continue;
    }
    const length = view.getUint8(at + 1);
    if (type === Option.end || length < 2 || at + length > endAt) return;
    const isRoute = type === Option.looseSourceRoute || type === Option.strictSourceRoute;
    if (isRoute && length >= 7 && view.getUint8(at + 2) <= length) packet.finalDestinationAt = at + length - 4;
    at += length;
  }
}
