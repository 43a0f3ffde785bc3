import { ParseResult } from '@snf/packet';
import { hasRightChecksums, PacketView } from '@snf/packet/internal';
import { viewOf } from './effects.ts';
import { type Answer, type Call, leavingFrame } from './step.ts';

const packet: PacketView = new PacketView();

function isRight(frame: Uint8Array, wireLength: number, linkType: number): boolean {
  return (
    packet.parse(frame, viewOf(frame), 0, frame.length, wireLength, linkType) === ParseResult.ip &&
    hasRightChecksums(packet)
  );
}

/** Whether a packet that is forwarded came with right checksums and leaves with wrong ones. */
export function breaksChecksums(call: Call, came: Uint8Array, answer: Answer): boolean {
  packet.depthLimit = call.tunnelDepth ?? 0;
  const { bytes, wireLength } = leavingFrame(call, answer);
  if (Buffer.compare(came, bytes) === 0 || isRight(bytes, wireLength, call.linkType)) return false;
  // A packet out of a tunnel may have been wrong in there.
  const cameSo = Buffer.from(came).includes(Buffer.from(bytes.subarray(packet.ipAt, packet.capturedEndAt)));
  return !cameSo && isRight(came, call.wireLength, call.linkType);
}
