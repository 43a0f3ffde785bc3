import type { Listener } from '@snf/protocols';
import type { Context, Value } from '@snf/runtime';
import type { Datagram } from '../rules/rule.ts';
import type { Side } from './state.ts';
import type { Stream } from './stream.ts';

/** The application layer, as the engine drives it. Its state covers both directions. */
export interface AppHook {
  /** Without any, a stream's first bytes need not be kept for it. */
  readonly hasRules: boolean;
  /** Whether it has no use for this side's next chunk. */
  ignores(side: Side): boolean;
  /** Whether it has no use for this side's datagram. */
  ignoresDatagram(packet: Datagram, side: Side): boolean;
  /** A stream's next bytes, before the stream rules are evaluated on them. */
  chunk(ctx: Context, sender: Datagram, stream: Stream, bytes: Uint8Array, situation: number): void;
  /** A UDP packet with a payload, before the packet rules are evaluated on it. */
  datagram(ctx: Context, packet: Datagram, side: Side, situation: number): void;
  /** Comes in the midst of reassembly, so it evaluates no rule. The chunk or end that follows may. */
  gap(ctx: Context, side: Side, lostBytes: number): void;
  /** A FIN, a RST or the flow's end. After a FIN or RST, which the receiver may not get, its state is put back. */
  end(ctx: Context, sender: Datagram, stream: Stream, situation: number): void;
  /** Bytes that it has inspected before, after its state went back for the other direction's sake. No rule sees them. */
  replay(ctx: Context, side: Side, bytes: Uint8Array): void;
  /** Its whole state, which need not be a copy; null if it has none. */
  save(ctx: Context): Value;
  /** With null it forgets the connection. */
  restore(ctx: Context, state: Value): void;
}

export function listenerOf(hook: AppHook, context: () => Context, end: (side: Side) => void): Listener {
  return {
    save: () => hook.save(context()),
    restore: (state) => hook.restore(context(), state),
    replay: (side, bytes) => hook.replay(context(), side, bytes),
    gap: (side, lostBytes) => hook.gap(context(), side, lostBytes),
    end,
  };
}
