import type { StateStore } from '@snf/ft';
import type { PacketView } from '@snf/packet/internal';
import type { EndReason } from './api.ts';
import { type Chain, Outcome } from './chain.ts';
import { withoutOthers } from './state/entries.ts';

/** Gives each flow's binding: its keys and reservations. */
export interface Bindings {
  bindingLength(flow: number): number;
  writeBinding(flow: number, to: DataView, at: number): void;
}

/** What a chain is told of a packet, a tick or the end of a flow. */
export interface Occasion {
  readonly flow: number;
  /** PacketFlag bits. */
  readonly flags: number;
  readonly nowUs: number;
  /** The packet's place in the input, from 1. */
  readonly number: number;
}

const firstState: DataView = new DataView(new ArrayBuffer(2 + 0xffff));

/** Gives a new flow its first state, which is only its binding. */
export function openFlow(store: StateStore, flow: number, bindings: Bindings): void {
  const length = bindings.bindingLength(flow);
  firstState.setUint16(0, length, true);
  bindings.writeBinding(flow, firstState, 2);
  store.set(flow, 0, firstState, 0, 2 + length);
}

/** Deletes what NFs that are not in the chain left in the flow's state. Returns whether there was any. */
export function pruneFlow(chain: Chain, store: StateStore, flow: number): boolean {
  const kept = withoutOthers(store.view, store.offset(flow), store.length(flow), chain.nfIds);
  if (kept !== undefined) store.set(flow, store.clock(flow), kept.view, 0, kept.length);
  return kept !== undefined;
}

/** Runs a packet on its flow's state in `store`, leaves the next state there, and returns the `Outcome`. */
export function runPacket(chain: Chain, store: StateStore, occasion: Occasion, packet: PacketView): number {
  const { flow, flags, nowUs, number } = occasion;
  chain.editsInPlace = true;
  const outcome = chain.process(packet, flags, nowUs, number, store.view, store.offset(flow), store.length(flow));
  return chain.nextStateLength < 0 ? outcome : keepState(chain, store, flow, outcome);
}

/** As `runPacket`, for a tick of the NF with this id. */
export function runTick(chain: Chain, store: StateStore, { flow, nowUs, number }: Occasion, nfId: number): number {
  chain.editsInPlace = true;
  const outcome = chain.tick(nfId, nowUs, number, store.view, store.offset(flow), store.length(flow));
  return chain.nextStateLength < 0 ? outcome : keepState(chain, store, flow, outcome);
}

function keepState(chain: Chain, store: StateStore, flow: number, outcome: number): number {
  if (!store.hasRoomFor(flow, chain.nextStateLength)) {
    chain.nextStateLength = -1;
    chain.events = '';
    chain.effects.clear();
    return Outcome.stateFull;
  }
  store.set(flow, store.clock(flow), chain.nextState, 0, chain.nextStateLength);
  return outcome;
}

/** Calls every `endFlow`, and returns the `Outcome`. The state stays in `store`. */
export function runEnd(chain: Chain, store: StateStore, { flow, nowUs, number }: Occasion, reason: EndReason): number {
  return chain.end(reason, nowUs, number, store.view, store.offset(flow), store.length(flow));
}
