import type { CaptureBatch } from '@snf/capture';
import { PacketFlag } from '@snf/flows';
import { type Chain, Outcome } from '@snf/runtime/internal';
import type { ChanceWatch } from './chance.ts';
import { breaksChecksums } from './checksums.ts';
import { bytesOf } from './effects.ts';
import { keysOf, type SharedKeys } from './shared-keys.ts';
import type { Answer, Call, Recording, Span, Step } from './step.ts';

/** How many instances share the flows. As many more share the keys, if the chain has any. */
export const SHARERS: number = 2;
const MAX_STEPS: number = 2048;
const FULL_BYTES: number = 4 * 2 ** 20;
const MAX_KEY_HOLDERS: number = 1_000_000;
const NO_BYTES: Uint8Array = new Uint8Array(0);

/** Records every call that the inline run makes of its chain. */
export class Recorder {
  /** The chain to give to the run. */
  readonly chain: Chain;
  failure: string | undefined = undefined;
  /** The first packet that came with right checksums and left with wrong ones, and its flow's state. */
  broken: { readonly packet: number; readonly state: Uint8Array } | undefined = undefined;
  moves: number = 0;
  ticks: number = 0;
  private readonly keys: SharedKeys;
  private readonly watch: ChanceWatch;
  private readonly pause: () => void;
  /** The batches that the run still holds, each with the number of its first packet. */
  private readonly batches: { batch: CaptureBatch; first: number }[] = [];
  /** The instance that had each live flow last, by the flow's binding. */
  private readonly holders: Map<string, number> = new Map();
  private readonly keyHolders: Map<string, number> = new Map();
  private sharedUs: number = 0;
  private packets: number = 0;
  private flows: number = 0;
  private steps: Step[] = [];
  private bytes: Uint8Array = new Uint8Array(FULL_BYTES);
  private lengthBytes: number = 0;

  /** `pause` must stop the run before its next call: the recording is full, or a call has failed. */
  constructor(chain: Chain, keys: SharedKeys, watch: ChanceWatch, pause: () => void) {
    this.keys = keys;
    this.watch = watch;
    this.pause = pause;
    // The shares run here, right after their call, so the run must not run them again.
    const spy: Chain = Object.create(chain, { sharers: { value: [] } });
    spy.process = (packet, flags, nowUs, number, state, at, length): number => {
      const { batch, first } = this.batches.findLast((each) => each.first <= number) ?? this.batches[0];
      const frame = packet.bytes.subarray(packet.frameAt, packet.frameAt + batch.capturedLengths[number - first]);
      const linkType = batch.linkTypes[number - first];
      const { wireLength, depth: tunnelDepth } = packet;
      const call: Call = { member: 'processPacket', flags, nowUs, number, wireLength, linkType, tunnelDepth };
      return this.record(call, frame, Buffer.from(state.buffer, state.byteOffset + at, length), () =>
        chain.process.call(spy, packet, flags, nowUs, number, state, at, length),
      );
    };
    spy.tick = (nfId, nowUs, number, state, at, length): number => {
      const call: Call = { member: 'tickFlow', nfId, flags: 0, nowUs, number, wireLength: 0, linkType: 0 };
      this.ticks++;
      return this.record(call, NO_BYTES, Buffer.from(state.buffer, state.byteOffset + at, length), () =>
        chain.tick.call(spy, nfId, nowUs, number, state, at, length),
      );
    };
    spy.end = (ending, nowUs, number, state, at, length): number => {
      const call: Call = { member: 'endFlow', ending, flags: 0, nowUs, number, wireLength: 0, linkType: 0 };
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
    const before = { call, sharer: this.move(call, state), input: this.keep(frame), state: this.keep(state) };
    const outcome = run();
    const { events, error, nextState, nextStateLength } = this.chain;
    const effects = bytesOf(this.chain.effects.view, 0, this.chain.effects.length);
    const next = nextStateLength >= 0 ? bytesOf(nextState, 0, nextStateLength) : state;
    const answer = { outcome, events, error, frame, effects, state: next };
    this.add({ ...before, flow: before.state }, answer);
    const shared =
      effects.length > 0 && this.failure === undefined ? this.share(call, effects, before.state) : Outcome.forward;
    if (call.member === 'processPacket' && outcome === Outcome.forward && shared === Outcome.forward) {
      const [at, length] = before.input;
      if (breaksChecksums(call, this.bytes.subarray(at, at + length), answer)) {
        this.broken ??= { packet: call.number, state: new Uint8Array(state) };
      }
    }
    this.watch.drewRandom = false;
    const isFull = this.steps.length >= MAX_STEPS || this.lengthBytes >= FULL_BYTES;
    if (isFull || this.failure !== undefined || this.broken !== undefined) this.pause();
    return outcome;
  }

  /** Runs what a call has shared, as a step of its own, and returns the `Outcome`. */
  private share(cause: Call, effects: Uint8Array, flow: Span): number {
    const keys = keysOf(effects);
    if (keys.length === 0) return Outcome.forward;
    this.sharedUs = Math.max(this.sharedUs, Math.floor(cause.nowUs));
    const call: Call = { ...cause, member: 'processShared', nowUs: this.sharedUs };
    const state = this.keep(this.keys.statesOf(keys, call.nowUs));
    const answer = this.keys.run(effects, call.nowUs);
    this.add({ call, sharer: this.moveKey(keys[0]), input: this.keep(effects), state, flow }, answer);
    return answer.outcome;
  }

  private add(step: Omit<Step, 'expected'>, answer: Answer): void {
    const [frame, effects, state] = [answer.frame, answer.effects, answer.state].map((bytes) => this.keep(bytes));
    if (answer.outcome === Outcome.error) this.failure ??= answer.error;
    else this.steps.push({ ...step, expected: { ...answer, frame, effects, state } });
  }

  /** Gives a shared key to the next of the instances that run no packets. */
  private moveKey(key: Uint8Array): number {
    const { keyHolders } = this;
    if (keyHolders.size >= MAX_KEY_HOLDERS) keyHolders.clear();
    const name = Buffer.from(key).toString('latin1');
    const last = keyHolders.get(name);
    if (last !== undefined) this.moves++;
    const next = (last === undefined ? keyHolders.size : last + 1) % SHARERS;
    keyHolders.set(name, next);
    return SHARERS + next;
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
