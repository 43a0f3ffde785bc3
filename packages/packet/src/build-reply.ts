import { formatAddress, parseAddress } from './address.ts';
import { finalDestinationOf, isUnicast, mayBeIcmpError, quoteOf, sequenceAfter } from './answer-parts.ts';
import { buildIpPacket, type IpPacketSpec } from './build-ip-packet.ts';
import { payloadBytes, viewOf } from './bytes.ts';
import { optionalField, show } from './check-field.ts';
import { adjusted } from './checksum.ts';
import { transportSum } from './compute-checksums.ts';
import { IcmpType, Icmpv6Type, OtherProtocol, Protocol, TcpFlag } from './constants.ts';
import type { PacketView } from './packet-view.ts';
import { hasWholeHeaders, isCapturedInPart } from './parse-frame.ts';
import { isEchoRequest, isErrorType } from './parse-transport.ts';
import type { ReplyFields } from './types.ts';

const FIELD_NAMES: readonly string[] = [
  'payload',
  'tcpFlags',
  'tcpSeq',
  'tcpAck',
  'tcpWindow',
  'icmpType',
  'icmpCode',
  'ttl',
  'tos',
  'srcIp',
] satisfies (keyof ReplyFields)[];
/** Their headers hold what only an end of the connection knows: a tag, a sequence number, a key. */
const UNANSWERABLE: Readonly<Partial<Record<number, string>>> = {
  [Protocol.sctp]: 'SCTP',
  [Protocol.dccp]: 'DCCP',
  [OtherProtocol.authentication]: 'AH',
};

/** The IP packet that answers `packet`. `sentBytes` is the TCP sequence space that earlier replies to it took. */
export function buildReply(packet: PacketView, fields: ReplyFields, sentBytes: number): Uint8Array {
  checkNames(fields);
  if (packet.fragmentOffset !== 0) throw refusal('a later fragment', 'it has no transport header');
  const base = ipHeaderOf(packet, fields);
  const { protocol } = packet;
  if (fields.icmpType !== undefined) return replyIcmp(packet, fields, base);
  if (!hasWholeHeaders(packet)) throw refusal('this packet', 'its headers are cut short');
  if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) return replyIcmp(packet, fields, base);
  const name = UNANSWERABLE[protocol];
  if (name !== undefined) throw refusal(name, 'its header cannot be made from the packet; give icmpType, or use send');
  const payload = payloadBytes(fields.payload ?? '', "a reply's payload");
  if (!packet.hasPorts && payload.length === 0) throw refusal(`IP protocol ${protocol}`, 'give payload or icmpType');
  return buildIpPacket({
    ...base,
    protocol: protocol === Protocol.udplite ? 'udplite' : protocol,
    srcPort: packet.dstPort,
    dstPort: packet.srcPort,
    payload,
    ...(protocol === Protocol.tcp && tcpHeaderOf(packet, fields, payload.length > 0, sentBytes)),
  });
}

function refusal(subject: string, cause: string): Error {
  return new Error(`cannot reply to ${subject}: ${cause}`);
}

function checkNames(fields: ReplyFields): void {
  if (typeof fields !== 'object' || fields === null || ArrayBuffer.isView(fields) || Array.isArray(fields)) {
    throw new TypeError(`reply takes an object such as { payload }, not ${show(fields)}`);
  }
  const unknown = Object.keys(fields).find((name) => !FIELD_NAMES.includes(name));
  if (unknown !== undefined) throw new TypeError(`a reply has no field "${unknown}"; it has ${FIELD_NAMES.join(', ')}`);
}

function ipHeaderOf(packet: PacketView, { srcIp, ttl, tos }: ReplyFields): IpPacketSpec {
  const dst = packet.srcAddress;
  if (!isUnicast(dst)) throw refusal(`a packet from ${formatAddress(dst)}`, 'that is no single host; use send');
  const src = srcIp === undefined ? finalDestinationOf(packet) : parseAddress(srcIp);
  if (srcIp === undefined && !isUnicast(src)) {
    throw refusal(`a packet for ${formatAddress(src)}`, 'that address cannot be a source; give srcIp');
  }
  // With the sender's own identification, answers are told apart as well as its packets are, and need no counter.
  return { src, dst, ttl, tos, ipId: packet.ipId };
}

function tcpHeaderOf(
  packet: PacketView,
  fields: ReplyFields,
  hasData: boolean,
  sentBytes: number,
): Partial<IpPacketSpec> {
  const seen = packet.tcpFlags;
  // The sender would answer an ACK with another RST, without end.
  if (seen & TcpFlag.rst && fields.tcpFlags === undefined) throw refusal('a RST', 'check tcpFlags first');
  const opens = (seen & (TcpFlag.syn | TcpFlag.ack)) === TcpFlag.syn && sentBytes === 0;
  const usualFlags = TcpFlag.ack | (opens ? TcpFlag.syn : 0) | (hasData && !opens ? TcpFlag.psh : 0);
  const tcpFlags = optionalField('tcpFlags', fields.tcpFlags, 8, usualFlags);
  const acknowledges = (tcpFlags & TcpFlag.ack) !== 0;
  if (acknowledges && packet.isFragment && fields.tcpAck === undefined) {
    throw refusal('a fragment of a TCP segment', 'the length of the whole is not known; give tcpAck');
  }
  return {
    tcpFlags,
    tcpSeq: fields.tcpSeq ?? ((seen & TcpFlag.ack ? packet.tcpAck : 0) + sentBytes) >>> 0,
    tcpAck: fields.tcpAck ?? (acknowledges ? sequenceAfter(packet) : 0),
    tcpWindow: fields.tcpWindow ?? (tcpFlags & TcpFlag.rst ? 0 : undefined),
  };
}

function replyIcmp(packet: PacketView, fields: ReplyFields, base: IpPacketSpec): Uint8Array {
  const isIpv4 = packet.version === 4;
  const echoReply = isIpv4 ? IcmpType.echoReply : Icmpv6Type.echoReply;
  if (mayBeIcmpError(packet)) throw refusal('an ICMP error', 'two hosts could answer each other without end');
  if (fields.icmpType === undefined && !isEchoRequest(packet)) {
    throw refusal(`ICMP type ${packet.icmpType}`, 'it is no echo request; give icmpType');
  }
  const icmpType = optionalField('icmpType', fields.icmpType, 8, echoReply);
  const spec: IpPacketSpec = { ...base, protocol: 'icmp', icmpType, icmpCode: fields.icmpCode };
  const payload = fields.payload === undefined ? undefined : payloadBytes(fields.payload, "a reply's payload");
  if (isErrorType(isIpv4 ? Protocol.icmp : Protocol.icmpv6, icmpType)) {
    // An NF that reads no payloads quotes only headers, whether or not the rest happens to be there.
    const endAt = packet.payloadReadable ? packet.capturedEndAt : packet.frameAt + packet.headerLength;
    return buildIpPacket({ ...spec, payload: payload ?? quoteOf(packet, endAt) });
  }
  const answer = packet.hasPorts ? { ...spec, icmpId: packet.icmpId, icmpSeq: packet.icmpSeq } : spec;
  const echoes = payload === undefined && icmpType === echoReply && isEchoRequest(packet);
  return echoes ? echo(packet, answer) : buildIpPacket({ ...answer, payload });
}

/** The echo of a request that was captured in part is cut at the same place. */
function echo(packet: PacketView, spec: IpPacketSpec): Uint8Array {
  if (packet.isFragment) throw refusal('a fragment of an echo request', 'its data is not all there; give payload');
  const data = packet.bytes.subarray(packet.payloadAt, packet.capturedEndAt);
  if (data.length === packet.payloadLength) return buildIpPacket({ ...spec, payload: data });
  if (!isCapturedInPart(packet)) throw refusal('this echo request', 'it is shorter than its IP header states');
  const payload = new Uint8Array(packet.payloadLength);
  payload.set(data);
  const ip = buildIpPacket({ ...spec, payload });
  const payloadAt = ip.length - payload.length;
  // The request's checksum tells what the missing data sums to.
  const missingSum = transportSum(packet, packet.capturedEndAt) ^ 0xffff;
  const view = viewOf(ip);
  view.setUint16(payloadAt - 6, adjusted(view.getUint16(payloadAt - 6), missingSum));
  return ip.slice(0, payloadAt + data.length);
}
