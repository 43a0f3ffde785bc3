import type { StateStore } from '@snf/ft';
import type { PacketView } from '@snf/packet/internal';
import type { Chain } from '@snf/runtime/internal';
import { type Work, WorkKind } from './wire/work.ts';

/** Runs a packet, or the end of its flow, on the state in `store`, and leaves the next state there. */
export function runWork(chain: Chain, store: StateStore, work: Work, packet: PacketView): number {
  const { flow, nowUs, number } = work;
  if (work.kind !== WorkKind.packet) {
    const reason = work.kind === WorkKind.endIdle ? 'idle' : 'end';
    return chain.end(reason, nowUs, number, store.view, store.offset(flow), store.length(flow));
  }
  chain.editsInPlace = true;
  const outcome = chain.process(packet, work.flags, nowUs, number, store.view, store.offset(flow), store.length(flow));
  if (chain.nextStateLength >= 0) store.set(flow, work.clock, chain.nextState, 0, chain.nextStateLength);
  return outcome;
}
