import { TcpFlag } from '@snf/runtime';
import { MAX_START_BYTES } from './checkpoints.ts';
import type { Datagram } from './datagram.ts';
import { peerOf, type Side, SideWord, TcpFlowFlag, TcpSideFlag, type TcpState } from './state.ts';

const KIND_FLAGS: number = TcpFlag.syn | TcpFlag.ack | TcpFlag.rst | TcpFlag.fin;

/**
 * Whether a packet with right checksums is the one that its connection expects: the next bytes, in the window, with an
 * ordinary acknowledgement, while nothing is held. `Connection.takePredicted` is then all that it needs, and its payload
 * is its stream's next chunk. `headBytes` is that of the stream's skimmer.
 */
export function isPredicted(state: TcpState, packet: Datagram, side: Side, headBytes: number): boolean {
  // The bundler folds these, and would not outside the function.
  const open = TcpFlowFlag.established | TcpFlowFlag.knowsClient;
  const known = TcpSideFlag.seen | TcpSideFlag.tracked | TcpSideFlag.sentRightChecksum;
  const unsettled = TcpSideFlag.holds | TcpSideFlag.hasCheckpoint | TcpSideFlag.hasResume | TcpSideFlag.sentFin;
  const skim = TcpSideFlag.skims | TcpSideFlag.keepsStart;
  const peer = peerOf(side);
  const own = state.sideFlags(side);
  const others = state.sideFlags(peer);
  const next = state.word(side, SideWord.nextSeq);
  const end = (next + packet.payloadLength) | 0;
  if ((packet.tcpFlags & KIND_FLAGS) !== TcpFlag.ack || (packet.tcpSeq | 0) !== next) return false;
  if ((state.words[0] & (open | TcpFlowFlag.reset)) !== open) return false;
  if ((own & (known | unsettled)) !== known) return false;
  if ((others & (unsettled | TcpSideFlag.skims)) !== 0) return false;
  if ((own & TcpSideFlag.acknowledged) !== 0 && ((state.word(side, SideWord.windowEnd) - end) | 0) < 0) return false;
  if ((own & skim) !== 0) {
    const start = state.word(side, SideWord.unseenBefore);
    const isInSkim = ((next - start) | 0) >= headBytes && ((end - start) | 0) <= MAX_START_BYTES;
    if (!isInSkim || (own & skim) !== skim) return false;
  }
  if ((others & TcpSideFlag.tracked) === 0) return true;
  const ack = packet.tcpAck | 0;
  return (
    (others & TcpSideFlag.acknowledged) !== 0 &&
    ((ack - state.word(peer, SideWord.acked)) | 0) >= 0 &&
    ((state.word(peer, SideWord.nextSeq) - ack) | 0) >= 0
  );
}
