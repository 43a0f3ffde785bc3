// One call of the chain, or the run of its shares, recorded so that another instance can repeat it.
import { isDeepStrictEqual } from 'node:util';
import { StateStore } from '@snf/ft';
import { type MadeFrame, PacketView } from '@snf/packet/internal';
import type { EndReason } from '@snf/runtime';
import { type Chain, Outcome, runEnd, runPacket, runTick } from '@snf/runtime/internal';
import { bytesOf, readEffects, viewOf } from './effects.ts';

/** Where some bytes lie in a recording. */
export type Span = readonly [at: number, length: number];

export interface Call {
  readonly member: 'processPacket' | 'tickFlow' | 'endFlow' | 'processShared';
  /** Set for a tick. */
  readonly nfId?: number;
  /** Set for the end of a flow. */
  readonly ending?: EndReason;
  readonly flags: number;
  readonly nowUs: number;
  readonly number: number;
  readonly wireLength: number;
  readonly linkType: number;
  readonly tunnelDepth?: number;
}

export interface Answer<Bytes = Uint8Array> {
  readonly outcome: number;
  readonly events: string;
  readonly error: string;
  /** Where the packet lay. A resized one is among the effects. */
  readonly frame: Bytes;
  readonly effects: Bytes;
  /** The flow's, or that of the shared keys. */
  readonly state: Bytes;
}

export interface Step {
  readonly call: Call;
  /** The frame, or for `processShared` the effects of the call that shared. */
  readonly input: Span;
  readonly state: Span;
  /** The state of the flow that the call was for. */
  readonly flow: Span;
  /** Which of the instances that share the flows, or the keys, takes it. */
  readonly sharer: number;
  readonly expected: Answer<Span>;
}

export interface Recording {
  readonly steps: readonly Step[];
  readonly bytes: Uint8Array;
}

const packet: PacketView = new PacketView();
const store: StateStore = new StateStore();

export function bytesAt({ bytes }: Recording, [at, length]: Span): Uint8Array {
  return bytes.subarray(at, at + length);
}

export function expectedOf(recording: Recording, { expected }: Step): Answer {
  const [frame, effects, state] = [expected.frame, expected.effects, expected.state].map((span) =>
    bytesAt(recording, span),
  );
  return { ...expected, frame, effects, state };
}

export function parseFrame(
  { wireLength, linkType, tunnelDepth = 0 }: Pick<Call, 'wireLength' | 'linkType' | 'tunnelDepth'>,
  frame: Uint8Array,
): PacketView {
  packet.depthLimit = tunnelDepth;
  packet.parse(frame, viewOf(frame), 0, frame.length, wireLength, linkType);
  return packet;
}

export function leavingFrame({ wireLength }: Call, { frame, effects }: Answer): MadeFrame {
  return (effects.length > 0 && readEffects(effects).replacement) || { bytes: frame, wireLength };
}

/** Changes `frame` in place. The answer's state and effects are valid until the next call. */
export function perform(chain: Chain, call: Call, frame: Uint8Array, state: Uint8Array): Answer {
  const { ending, nfId, flags, nowUs, number } = call;
  const occasion = { flow: 0, flags, nowUs, number };
  store.set(0, 0, viewOf(state));
  let outcome: number;
  if (ending !== undefined) outcome = runEnd(chain, store, occasion, ending);
  else if (nfId !== undefined) outcome = runTick(chain, store, occasion, nfId);
  else outcome = runPacket(chain, store, occasion, parseFrame(call, frame));
  const effects = bytesOf(chain.effects.view, 0, chain.effects.length);
  const next = bytesOf(store.view, store.offset(0), store.length(0));
  return { outcome, events: chain.events, error: chain.error, frame, effects, state: next };
}

/** `shares` are the values handed to `processShared`, and `shared` is the state that it keeps. */
export type Aspect = 'verdict' | 'bytes' | 'sent' | 'events' | 'state' | 'shares' | 'shared';

function differ(one: Uint8Array, other: Uint8Array): boolean {
  return Buffer.compare(one, other) !== 0;
}

/** The most visible way in which two answers differ. The bytes of a packet that is dropped do not count. */
export function differingAspect(call: Call, one: Answer, other: Answer): Aspect | undefined {
  if (one.outcome !== other.outcome) return 'verdict';
  const showsBytes = one.outcome === Outcome.forward || one.outcome === Outcome.reject;
  if (showsBytes && differ(leavingFrame(call, one).bytes, leavingFrame(call, other).bytes)) return 'bytes';
  const done = differ(one.effects, other.effects) ? [readEffects(one.effects), readEffects(other.effects)] : undefined;
  const differsIn = (kind: 'sent' | 'shares'): boolean =>
    done !== undefined && !isDeepStrictEqual(done[0][kind], done[1][kind]);
  if (differsIn('sent')) return 'sent';
  if (one.events !== other.events) return 'events';
  if (differ(one.state, other.state)) return call.member === 'processShared' ? 'shared' : 'state';
  return differsIn('shares') ? 'shares' : undefined;
}
