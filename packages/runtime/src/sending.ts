import { type Address, LinkType, type ReplyFields, TcpFlag } from '@snf/packet';
import { buildReply, checkedIpPacket, isCapturedInPart, PacketView } from '@snf/packet/internal';
import type { Call } from './context.ts';
import { Untranslator } from './untranslate.ts';

const made: PacketView = new PacketView();

function parsed(ipPacket: Uint8Array): PacketView {
  const { buffer, byteOffset, length } = ipPacket;
  // A packet that was captured in part is longer on the wire than its bytes.
  made.parse(ipPacket, new DataView(buffer, byteOffset, length), 0, length, 2 ** 17, LinkType.raw);
  return made;
}

/** `ctx.reply` of the NF at the place `stage`. */
export function reply(call: Call, stage: number, fields: ReplyFields): void {
  const { packet } = call;
  if (packet === undefined)
    throw new Error('cannot reply: tickFlow and endFlow have no packet to answer; use ctx.send');
  packet.repairLent();
  const ipPacket = buildReply(packet, fields, call.effects.repliedBytes);
  const answer = parsed(ipPacket);
  const untranslator = new Untranslator(call.binding(), call.flags, stage);
  if (untranslator.hasChanges) untranslator.restore(answer, true);
  call.effects.repliedBytes += answer.payloadLength + (answer.tcpFlags & (TcpFlag.syn | TcpFlag.fin) ? 1 : 0);
  call.effects.send(ipPacket, true);
}

/** `ctx.send` of the NF at the place `stage`. */
export function send(call: Call, stage: number, given: unknown): void {
  const { packet } = call;
  // What is given may be the packet's own bytes, changed in place.
  packet?.repairLent();
  const isCut = packet !== undefined && isCapturedInPart(packet);
  const ipPacket = checkedIpPacket(given, 'ctx.send', isCut);
  call.effects.send(ipPacket, parsed(ipPacket).dstAddress === senderOf(call, stage));
}

/** Of the packet as it came, or else of the flow's first. */
function senderOf(call: Call, stage: number): Address {
  const binding = call.binding();
  if (call.packet === undefined) return binding.keyBefore(0).srcAddress;
  return new Untranslator(binding, call.flags, stage).sender(call.packet.srcAddress);
}

/** Gives a packet that the NF at the place `stage` has rejected the key that its sender knows it by. */
export function untranslateRejected(call: Call, stage: number): void {
  const untranslator = new Untranslator(call.binding(), call.flags, stage);
  if (untranslator.hasChanges) untranslator.restore(call.packet as PacketView, false);
}
