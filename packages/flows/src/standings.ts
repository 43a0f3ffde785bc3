import { FlowField, FlowState, FlowTime } from './flow-record.ts';
import type { LiveFlows } from './live-flows.ts';
import { Seen } from './tcp-phase.ts';

/** A standing is what decides when a flow ends, which its binding does not say. They are stored by slot, little-endian. */
enum At {
  /** The TCP phase, and the Stored bits. */
  state = 0,
  forwardSeq = 4,
  reverseSeq = 8,
  idleSeconds = 12,
  bytes = 16,
}

enum Stored {
  isLive = 0x1_0000,
  unanswered = 0x2_0000,
  needsAnswer = 0x4_0000,
}

export function writeStandings({ table }: LiveFlows, nowUs: number): Uint8Array {
  const { records } = table;
  const view = new DataView(new ArrayBuffer(records.end * At.bytes));
  for (let slot = 0, at = 0; slot < records.end; slot++, at += At.bytes) {
    const state = records.get(slot, FlowField.state);
    if ((state & (FlowState.occupied | FlowState.ended)) !== FlowState.occupied) continue;
    const answering =
      (state & FlowState.unanswered ? Stored.unanswered : 0) | (state & FlowState.needsAnswer ? Stored.needsAnswer : 0);
    const idleUs = nowUs - records.doubles[slot * FlowTime.doubles + FlowTime.lastSeenUs];
    view.setInt32(at + At.state, (state & Seen.all) | Stored.isLive | answering, true);
    view.setInt32(at + At.forwardSeq, records.get(slot, FlowField.seqs), true);
    view.setInt32(at + At.reverseSeq, records.get(slot, FlowField.seqs + 1), true);
    view.setFloat32(at + At.idleSeconds, idleUs / 1e6, true);
  }
  return new Uint8Array(view.buffer);
}

/** For a flow that was just restored. The time since the standings were written does not count as idle. */
export function restoreStanding(flows: LiveFlows, slot: number, standings: DataView): void {
  const { records } = flows.table;
  const at = slot * At.bytes;
  const stored = at + At.bytes <= standings.byteLength ? standings.getInt32(at + At.state, true) : 0;
  if ((stored & Stored.isLive) === 0) return;
  const kept = records.get(slot, FlowField.state) & ~Seen.all;
  records.set(
    slot,
    FlowField.state,
    kept | (stored & Seen.all) | (stored & Stored.needsAnswer ? FlowState.needsAnswer : 0),
  );
  records.set(slot, FlowField.seqs, standings.getInt32(at + At.forwardSeq, true));
  records.set(slot, FlowField.seqs + 1, standings.getInt32(at + At.reverseSeq, true));
  records.doubles[slot * FlowTime.doubles + FlowTime.lastSeenUs] -=
    standings.getFloat32(at + At.idleSeconds, true) * 1e6;
  flows.stand(slot, (stored & Stored.unanswered) === 0);
}
