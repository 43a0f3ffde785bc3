import type { StateContext, Value } from '@snf/runtime';
import { distance } from './pieces.ts';
import { peerOf, type Side, TcpFlowFlag, TcpSideFlag, type TcpState } from './state.ts';
import type { TcpStream } from './stream.ts';

const MAX_REPLAYED_BYTES: number = 32_768;
const NO_BYTES: Uint8Array = new Uint8Array(0);

/** Has one state for both directions, as a parser does. */
export interface Listener {
  /** Its state, or null before any bytes. It need not be a copy. */
  save(): Value;
  restore(state: Value): void;
  /** Takes bytes again that it has already acted on. */
  replay(side: Side, bytes: Uint8Array): void;
  gap(side: Side, lostBytes: number): void;
  end(side: Side): void;
}

/** A listener's state, and what the peer has sent since, from `peerSeq` on. That is null until the peer has sent. */
export type Moment = { state: Value; isFed: boolean; peerSeq: number | null; peerBytes: Uint8Array };

/** Lets one direction go back to a checkpoint without a listener losing its place in the other. */
export class Dialogue {
  private readonly state: TcpState;
  private readonly listener: Listener;
  private readonly streamOf: (side: Side) => TcpStream;
  private readonly spareKey: string;

  constructor(state: TcpState, listener: Listener, streamOf: (side: Side) => TcpStream) {
    this.state = state;
    this.listener = listener;
    this.streamOf = streamOf;
    this.spareKey = `${state.prefix}spare`;
  }

  /** Call it for each chunk of the stream, with the moment in the peer's checkpoint if it has one. */
  noteChunk(side: Side, chunk: Uint8Array, moment: Moment | undefined): void {
    this.state.noteFed(side);
    if (moment === undefined) return;
    const seq = (this.streamOf(side).next - chunk.length) | 0;
    moment.peerSeq ??= seq;
    const at = distance(moment.peerSeq, seq);
    if (at < 0 || at > moment.peerBytes.length || at + chunk.length > MAX_REPLAYED_BYTES) return;
    const bytes = new Uint8Array(at + chunk.length);
    bytes.set(moment.peerBytes.subarray(0, at));
    bytes.set(chunk, at);
    moment.peerBytes = bytes;
  }

  save(side: Side): Moment {
    const peer = peerOf(side);
    return {
      state: this.listener.save(),
      isFed: this.state.sideHas(side, TcpSideFlag.fed),
      peerSeq: this.state.sideHas(peer, TcpSideFlag.fed) ? this.streamOf(peer).next : null,
      peerBytes: NO_BYTES,
    };
  }

  restore(side: Side, { state, isFed, peerSeq, peerBytes }: Moment): void {
    const peer = peerOf(side);
    this.listener.restore(state);
    this.state.clearSide(side, TcpSideFlag.fed);
    if (isFed) this.state.setSide(side, TcpSideFlag.fed);
    if (peerSeq === null) return;
    const sentBytes = distance(peerSeq, this.streamOf(peer).next);
    const known = peerBytes.subarray(0, Math.max(0, sentBytes));
    if (known.length > 0) this.listener.replay(peer, known);
    if (sentBytes > known.length) this.listener.gap(peer, sentBytes - known.length);
  }

  /** The side's next chunk is its first. */
  restart(side: Side): void {
    const { state } = this;
    if (!state.sideHas(side, TcpSideFlag.fed)) return;
    state.clearSide(side, TcpSideFlag.fed);
    if (state.sideHas(peerOf(side), TcpSideFlag.fed)) this.listener.gap(side, 1);
    else this.listener.restore(null);
  }

  /** Tells of a FIN or RST. The receiver may never have got it, so the listener stays able to go on. */
  endIfClosed(ctx: StateContext, side: Side): void {
    const { state, listener } = this;
    if (!state.sideHas(side, TcpSideFlag.sentFin) && !state.has(TcpFlowFlag.reset)) return;
    if (!this.awaitsEnd(side) || this.streamOf(side).isWaiting()) return;
    ctx.put(this.spareKey, listener.save());
    this.end(side);
    listener.restore(ctx.get(this.spareKey) as Value);
    ctx.delete(this.spareKey);
  }

  /** For the end of the connection. */
  end(side: Side): void {
    if (!this.awaitsEnd(side)) return;
    this.state.setSide(side, TcpSideFlag.ended);
    this.listener.end(side);
  }

  private awaitsEnd(side: Side): boolean {
    return this.state.sideHas(side, TcpSideFlag.fed) && !this.state.sideHas(side, TcpSideFlag.ended);
  }
}
