import { OtherProtocol } from './constants.ts';
import type { Layout } from './layout.ts';
import { endWithoutTransport, parseTransport } from './parse-transport.ts';

enum Extension {
  padOption = 0,
  homeAddressOption = 201,
  segmentRouting = 4,
}

/** Parses from `ipAt`, reading nothing from `presentEndAt` on. False if there is no IPv6 header to read. */
export function parseIpv6(packet: Layout, presentEndAt: number, wireEndAt: number): boolean {
  const { view, ipAt } = packet;
  if (ipAt + 40 > presentEndAt || view.getUint8(ipAt) >> 4 !== 6) return false;
  let protocol = view.getUint8(ipAt + 6);
  const statedBytes = view.getUint16(ipAt + 4);
  // Segmentation offload and jumbograms leave the length at 0.
  packet.ipBytes = statedBytes === 0 && protocol !== OtherProtocol.none ? wireEndAt - ipAt : 40 + statedBytes;
  packet.srcAddressAt = ipAt + 8;
  packet.dstAddressAt = ipAt + 24;

  const endAt = Math.min(presentEndAt, ipAt + packet.ipBytes);
  let at = ipAt + 40;
  let isFragment = false;
  packet.ipPayloadAt = at;
  packet.ipProtocol = protocol;
  while (isExtension(protocol)) {
    const nextAt = at + (at + 2 > endAt ? 8 : extensionBytes(protocol, view.getUint8(at + 1)));
    if (nextAt > endAt) {
      endWithoutTransport(packet, at, endAt);
      return true;
    }
    // Headers that follow a fragment header belong to the fragmented part.
    if (!isFragment) packet.ipPayloadAt = nextAt;
    packet.ipProtocol = view.getUint8(at);
    if (protocol === OtherProtocol.routing) findFinalDestination(packet, at, nextAt);
    else if (protocol === OtherProtocol.destinationOptions) findHomeAddress(packet, at + 2, nextAt);
    else if (protocol === OtherProtocol.fragment) {
      const field = view.getUint16(at + 2);
      if (!isFragment) packet.fragmentHeaderAt = at;
      if ((field & 0xfff8) !== 0) {
        endWithoutTransport(packet, nextAt, nextAt);
        return true;
      }
      isFragment ||= (field & 1) !== 0;
    }
    protocol = packet.ipProtocol;
    at = nextAt;
  }
  parseTransport(packet, protocol, at, endAt);
  return true;
}

export function isExtension(protocol: number): boolean {
  return (
    protocol === OtherProtocol.hopByHop ||
    protocol === OtherProtocol.routing ||
    protocol === OtherProtocol.fragment ||
    protocol === OtherProtocol.authentication ||
    protocol === OtherProtocol.destinationOptions
  );
}

export function extensionBytes(protocol: number, lengthField: number): number {
  if (protocol === OtherProtocol.fragment) return 8;
  return protocol === OtherProtocol.authentication ? (lengthField + 2) * 4 : (lengthField + 1) * 8;
}

function findFinalDestination(packet: Layout, at: number, endAt: number): void {
  const segmentsLeft = packet.view.getUint8(at + 3);
  if (segmentsLeft === 0 || endAt - at < 24) return;
  // Segment routing lists the path backwards.
  packet.finalDestinationAt = packet.view.getUint8(at + 2) === Extension.segmentRouting ? at + 8 : endAt - 16;
}

function findHomeAddress(packet: Layout, optionsAt: number, endAt: number): void {
  const { view } = packet;
  let at = optionsAt;
  while (at + 18 <= endAt) {
    const type = view.getUint8(at);
    if (type === Extension.homeAddressOption) packet.homeAddressAt = at + 2;
    at += type === Extension.padOption ? 1 : 2 + view.getUint8(at + 1);
  }
}
