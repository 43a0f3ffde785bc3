// One call of the chain, recorded so that another instance can repeat it.
import { StateStore } from '@snf/ft';
import { PacketView } from '@snf/packet/internal';
import type { EndReason } from '@snf/runtime';
import { type Chain, Outcome, runEnd, runPacket } from '@snf/runtime/internal';

/** Where some bytes lie in a recording. */
export type Span = readonly [at: number, length: number];

export interface Call {
  /** Set for the end of a flow. */
  readonly ending?: EndReason;
  readonly flags: number;
  readonly nowUs: number;
  readonly number: number;
  readonly wireLength: number;
  readonly linkType: number;
}

export interface Answer<Bytes = Uint8Array> {
  readonly outcome: number;
  readonly events: string;
  readonly error: string;
  readonly frame: Bytes;
  readonly state: Bytes;
}

export interface Step {
  readonly call: Call;
  readonly frame: Span;
  readonly state: Span;
  /** Which of the instances that share the flows takes it. */
  readonly sharer: number;
  readonly expected: Answer<Span>;
}

export interface Recording {
  readonly steps: readonly Step[];
  readonly bytes: Uint8Array;
}

const packet: PacketView = new PacketView();
const store: StateStore = new StateStore();

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function bytesAt({ bytes }: Recording, [at, length]: Span): Uint8Array {
  return bytes.subarray(at, at + length);
}

export function expectedOf(recording: Recording, { expected }: Step): Answer {
  return { ...expected, frame: bytesAt(recording, expected.frame), state: bytesAt(recording, expected.state) };
}

export function parseFrame({ wireLength, linkType }: Call, frame: Uint8Array): PacketView {
  packet.parse(frame, viewOf(frame), 0, frame.length, wireLength, linkType);
  return packet;
}

/** Changes `frame` in place. The answer's state is valid until the next call. */
export function perform(chain: Chain, call: Call, frame: Uint8Array, state: Uint8Array): Answer {
  const { ending, flags, nowUs, number } = call;
  const occasion = { flow: 0, flags, nowUs, number };
  store.set(0, 0, viewOf(state));
  const outcome = ending
    ? runEnd(chain, store, occasion, ending)
    : runPacket(chain, store, occasion, parseFrame(call, frame));
  const next = new Uint8Array(store.view.buffer, store.view.byteOffset + store.offset(0), store.length(0));
  return { outcome, events: chain.events, error: chain.error, frame, state: next };
}

export type Aspect = 'verdict' | 'bytes' | 'events' | 'state';

/** The most visible way in which two answers differ. The bytes of a packet that does not leave do not count. */
export function differingAspect(one: Answer, other: Answer): Aspect | undefined {
  if (one.outcome !== other.outcome) return 'verdict';
  if (one.outcome === Outcome.forward && Buffer.compare(one.frame, other.frame) !== 0) return 'bytes';
  if (one.events !== other.events) return 'events';
  return Buffer.compare(one.state, other.state) === 0 ? undefined : 'state';
}
