import { isBytes, viewOf } from './bytes.ts';
import { show } from './check-field.ts';
import { repairTransportChecksum } from './checksum.ts';
import {
  isChecksumUnset,
  isWhole,
  sctpChecksum,
  transportSum,
  writeIpv4Checksum,
  writeTransportChecksum,
} from './compute-checksums.ts';
import { Protocol } from './constants.ts';
import { transportProtocolOf } from './edit-payload.ts';
import { fixedHeaderBytes, maxIpLength, statedLength, stateLength } from './ip-length.ts';
import { ChecksumRule, type Layout, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import type { PacketView } from './packet-view.ts';
import { hasWholeHeaders } from './parse-frame.ts';

// IP packets in bytes of their own. Each function borrows a `spare` view to parse what it makes.

export function parseBare(spare: PacketView, ip: Uint8Array): PacketView {
  spare.parse(ip, viewOf(ip), 0, ip.length, ip.length, LinkType.raw);
  return spare;
}

/** A copy of what a user gave as an IP packet, with checksums of 0 filled in, and a length of 0 as offload leaves it. */
export function copyIpPacket(given: unknown, what: string, mayBeCut: boolean, spare: PacketView): Uint8Array {
  if (!isBytes(given)) throw new TypeError(`${what} takes an IP packet as a Uint8Array, not ${show(given)}`);
  const ip = new Uint8Array(given);
  const problem = problemOf(ip, mayBeCut);
  if (problem !== undefined) throw new RangeError(`${what} takes an IP packet, but ${problem}`);
  const packet = parseBare(spare, ip);
  const { view, checksumAt } = packet;
  const lacksIpChecksum = packet.version === 4 && view.getUint16(10) === 0;
  if (statedLength(ip) < ip.length) stateLength(packet, ip.length);
  if (lacksIpChecksum && packet.ipPayloadAt <= ip.length) writeIpv4Checksum(view, 0);
  if (checksumAt === Offset.absent || !isWhole(packet)) return ip;
  const isZero =
    isChecksumUnset(packet) || (packet.checksumRules !== ChecksumRule.crc32c && view.getUint16(checksumAt) === 0);
  if (isZero && !(packet.version === 4 && transportProtocolOf(packet) === Protocol.udp)) writeTransportChecksum(packet);
  return ip;
}

function problemOf(ip: Uint8Array, mayBeCut: boolean): string | undefined {
  const version = ip[0] >> 4;
  const isIpv4 = version === 4;
  if (ip.length === 0) return 'the array is empty';
  if (!isIpv4 && version !== 6) return `its version is ${version}, not 4 or 6; it must have no link header`;
  if (ip.length < fixedHeaderBytes(isIpv4)) return `${ip.length} bytes are too few for an IPv${version} header`;
  if (ip.length > maxIpLength(isIpv4)) return `${ip.length} bytes are too many for IPv${version}`;
  const stated = statedLength(ip);
  const length = stated === (isIpv4 ? 0 : fixedHeaderBytes(false)) ? ip.length : stated;
  if (length < ip.length || (length > ip.length && !mayBeCut)) {
    return `its header states a length of ${length} bytes, and it has ${ip.length}`;
  }
  const headerBytes = (ip[0] & 15) * 4;
  const hasRoom = !isIpv4 || (headerBytes >= fixedHeaderBytes(true) && headerBytes <= length);
  return hasRoom ? undefined : `it states an IPv4 header of ${headerBytes} bytes, in a packet of ${length}`;
}

/** The packet's headers with another payload. Nothing past the headers is read unless `payloadReadable`. */
export function withPayload(packet: PacketView, payload: Uint8Array, spare: PacketView): Uint8Array {
  if (packet.isFragment) {
    throw new Error('setPayload cannot resize a fragment: the other fragments would no longer fit; check isFragment');
  }
  if (!hasWholeHeaders(packet)) throw new Error("setPayload needs the packet's headers, and they are cut short");
  const headerBytes = packet.payloadAt - packet.ipAt;
  const room = maxIpLength(packet.version === 4) - headerBytes;
  if (payload.length > room) {
    throw new RangeError(`setPayload was given ${payload.length} bytes, and this IP packet has room for ${room}`);
  }
  const ip = new Uint8Array(headerBytes + payload.length);
  ip.set(packet.bytes.subarray(packet.ipAt, packet.payloadAt));
  ip.set(payload, headerBytes);
  stateLength(parseBare(spare, ip), ip.length);
  stateTransportLength(packet, spare.view);
  carryChecksum(packet, parseBare(spare, ip));
  return ip;
}

function stateTransportLength(old: Layout, view: DataView): void {
  const at = old.transportAt - old.ipAt;
  const length = view.byteLength - at;
  const protocol = transportProtocolOf(old);
  if (protocol === Protocol.udp) view.setUint16(at + 4, length);
  else if (protocol === Protocol.udplite) {
    const coveredBytes = view.getUint16(at + 4);
    if (coveredBytes > length || coveredBytes === old.ipBytes - at) view.setUint16(at + 4, length);
  } else if (protocol === Protocol.dccp) {
    const field = view.getUint8(at + 5);
    const payloadLength = view.byteLength - (old.payloadAt - old.ipAt);
    if (((field & 15) - 1) * 4 > payloadLength) view.setUint8(at + 5, field & 0xf0);
  }
}

/** Gives `made` a checksum that is as unset or as wrong as the old one, as far as that can be known. */
function carryChecksum(old: PacketView, made: Layout): void {
  if (made.checksumAt === Offset.absent) return;
  const isInHeader = made.checksumAt < made.payloadAt;
  if (isInHeader && isChecksumUnset(old)) return;
  writeTransportChecksum(made);
  if (!isInHeader || !old.payloadReadable || !isWhole(old)) return;
  if (made.checksumRules === ChecksumRule.crc32c) {
    const error = old.view.getInt32(old.checksumAt, true) ^ sctpChecksum(old);
    made.view.setInt32(made.checksumAt, made.view.getInt32(made.checksumAt, true) ^ error, true);
  } else {
    const error = transportSum(old) ^ 0xffff;
    if (error !== 0) repairTransportChecksum(made, error);
  }
}
