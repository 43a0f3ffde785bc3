import type { CaptureBatch } from '@snf/capture';
import { PacketFlag } from '@snf/flows';
import { type Chain, Outcome } from '@snf/runtime/internal';
import type { ChanceWatch } from './chance.ts';
import type { Call, Recording, Span, Step } from './step.ts';

/** How many instances share the flows. */
export const SHARERS: number = 2;
const MAX_STEPS: number = 2048;
const FULL_BYTES: number = 4 * 2 ** 20;
const NO_BYTES: Uint8Array = new Uint8Array(0);

/** Records every call that the inline run makes of its chain. */
export class Recorder {
  /** The chain to give to the run. */
  readonly chain: Chain;
  failure: string | undefined = undefined;
  moves: number = 0;
  private readonly watch: ChanceWatch;
  private readonly pause: () => void;
  /** The batches that the run still holds, each with the number of its first packet. */
  private readonly batches: { batch: CaptureBatch; first: number }[] = [];
  /** The instance that had each live flow last, by the flow's binding. */
  private readonly holders: Map<string, number> = new Map();
  private packets: number = 0;
  private flows: number = 0;
  private steps: Step[] = [];
  private bytes: Uint8Array = new Uint8Array(FULL_BYTES);
  private lengthBytes: number = 0;

  /** `pause` must stop the run before its next call: the recording is full, or a call has failed. */
  constructor(chain: Chain, watch: ChanceWatch, pause: () => void) {
    this.watch = watch;
    this.pause = pause;
    const spy: Chain = Object.create(chain);
    spy.process = (packet, flags, nowUs, number, state, at, length): number => {
      const { batch, first } = this.batches.findLast((each) => each.first <= number) ?? this.batches[0];
      const frame = packet.bytes.subarray(packet.frameAt, packet.frameAt + batch.capturedLengths[number - first]);
      const call = { flags, nowUs, number, wireLength: packet.wireLength, linkType: batch.linkTypes[number - first] };
      return this.record(call, frame, Buffer.from(state.buffer, state.byteOffset + at, length), () =>
        chain.process.call(spy, packet, flags, nowUs, number, state, at, length),
      );
    };
    spy.end = (ending, nowUs, number, state, at, length): number => {
      const call = { ending, flags: 0, nowUs, number, wireLength: 0, linkType: 0 };
      return this.record(call, NO_BYTES, Buffer.from(state.buffer, state.byteOffset + at, length), () =>
        chain.end.call(spy, ending, nowUs, number, state, at, length),
      );
    };
    this.chain = spy;
  }

  /** Call with each batch that goes into the run, since a parsed packet does not tell how it was captured. */
  enter(batch: CaptureBatch): void {
    this.batches.push({ batch, first: this.packets + 1 });
    this.packets += batch.count;
  }

  /** Call with each batch that comes out. */
  leave(batch: CaptureBatch): void {
    this.batches.shift();
    batch.recycle();
  }

  /** The calls since the last time. */
  take(): Recording {
    const recording = { steps: this.steps, bytes: this.bytes.slice(0, this.lengthBytes) };
    this.steps = [];
    this.lengthBytes = 0;
    return recording;
  }

  /** `run` may change `frame` and `state` in place. */
  private record(call: Call, frame: Uint8Array, state: Buffer, run: () => number): number {
    // Admission runs only here, so no other instance could show this.
    if (this.watch.drewRandom) {
      this.failure = `translate or a pool's holder called Math.random for packet ${call.number}; they must be pure`;
    }
    const before = { sharer: this.move(call, state), frame: this.keep(frame), state: this.keep(state) };
    const outcome = run();
    this.watch.drewRandom = false;
    const { events, error, nextState, nextStateLength, hasEditedInPlace } = this.chain;
    let next = hasEditedInPlace ? this.keep(state) : before.state;
    if (nextStateLength >= 0) next = this.keep(new Uint8Array(nextState.buffer, nextState.byteOffset, nextStateLength));
    const expected = { outcome, events, error, frame: this.keep(frame), state: next };
    if (outcome === Outcome.error) this.failure ??= error;
    else this.steps.push({ call, sharer: before.sharer, frame: before.frame, state: before.state, expected });
    if (this.failure !== undefined || this.steps.length >= MAX_STEPS || this.lengthBytes >= FULL_BYTES) this.pause();
    return outcome;
  }

  /** Gives the flow to the next instance. New flows take turns too, which shows what an NF shares between flows. */
  private move({ flags, ending }: Call, state: Buffer): number {
    const binding = state.toString('latin1', 2, 2 + state.readUint16LE(0));
    const last = flags & PacketFlag.first ? undefined : this.holders.get(binding);
    const next = (last === undefined ? ++this.flows : last + 1) % SHARERS;
    if (last !== undefined) this.moves++;
    if (ending === undefined) this.holders.set(binding, next);
    else this.holders.delete(binding);
    return next;
  }

  private keep(bytes: Uint8Array): Span {
    const at = this.lengthBytes;
    this.lengthBytes += bytes.length;
    if (this.lengthBytes > this.bytes.length) {
      const grown = new Uint8Array(2 * this.lengthBytes);
      grown.set(this.bytes);
      this.bytes = grown;
    }
    this.bytes.set(bytes, at);
    return [at, bytes.length];
  }
}
