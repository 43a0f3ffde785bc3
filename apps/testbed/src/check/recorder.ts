import { type Processor, type Results, type Work, WorkKind } from '@snf/core';
import { type Admission, PacketFlag } from '@snf/flows';
import { type Chain, Outcome } from '@snf/runtime/internal';
import type { ChanceWatch } from './chance.ts';
import { type Call, perform, type Recording, type Span, type Step, viewOf } from './step.ts';

/** How many instances share the flows. */
export const SEATS: number = 2;
const MAX_STEPS: number = 2048;
const FULL_BYTES: number = 4 * 2 ** 20;
const NO_BYTES: Uint8Array = new Uint8Array(0);

interface Flow {
  state: Uint8Array;
  seat: number;
}

/** The inline run. It records every call of the chain, and stops at the first that fails. */
export class Recorder implements Processor {
  failure: string | undefined = undefined;
  moves: number = 0;
  private readonly chain: Chain;
  private readonly admission: Admission;
  private readonly results: Results;
  private readonly watch: ChanceWatch;
  private readonly flows: Map<number, Flow> = new Map();
  private steps: Step[] = [];
  private bytes: Uint8Array = new Uint8Array(FULL_BYTES);
  private lengthBytes: number = 0;

  constructor(chain: Chain, admission: Admission, results: Results, watch: ChanceWatch) {
    this.chain = chain;
    this.admission = admission;
    this.results = results;
    this.watch = watch;
  }

  get hasRoom(): boolean {
    return this.failure === undefined && this.steps.length < MAX_STEPS && this.lengthBytes < FULL_BYTES;
  }

  prefetch(): void {}

  submit(work: Work, tag: number): void {
    const { kind, flags, nowUs, number, wireLength, linkType, view } = work;
    // Admission runs only here, so no other instance could show this.
    if (this.watch.drewRandom) {
      this.failure = `translate or a pool's holder called Math.random for packet ${number}; they must be pure`;
    }
    const isPacket = kind === WorkKind.packet;
    const flow = this.moveFlow(work.flow, isPacket && (flags & PacketFlag.first) !== 0);
    const input = isPacket
      ? new Uint8Array(view.buffer, view.byteOffset + work.frameAt, work.capturedLength)
      : NO_BYTES;
    const call: Call = { kind, flags, nowUs, number, wireLength, linkType };
    const [frame, state] = [this.keep(input), this.keep(flow.state)];
    const { outcome, events, error, state: next } = perform(this.chain, call, input, flow.state);
    this.watch.drewRandom = false;
    const expected = {
      outcome,
      events,
      error,
      frame: this.keep(input),
      state: next === flow.state ? state : this.keep(next),
    };
    if (outcome === Outcome.error) this.failure ??= error;
    else this.steps.push({ kind, flags, nowUs, number, wireLength, linkType, frame, state, seat: flow.seat, expected });
    if (!isPacket) this.flows.delete(work.flow);
    else if (next !== flow.state) flow.state = next.slice();
    this.results.finish(tag, outcome, this.chain.ran, 0, 1);
  }

  /** The calls since the last time. */
  take(): Recording {
    const recording = { steps: this.steps, bytes: this.bytes.slice(0, this.lengthBytes) };
    this.steps = [];
    this.lengthBytes = 0;
    return recording;
  }

  private moveFlow(id: number, isFirst: boolean): Flow {
    const known = isFirst ? undefined : this.flows.get(id);
    if (known !== undefined) {
      known.seat = (known.seat + 1) % SEATS;
      this.moves++;
      return known;
    }
    const state = new Uint8Array(2 + this.admission.bindingLength(id));
    viewOf(state).setUint16(0, state.length - 2, true);
    this.admission.writeBinding(id, viewOf(state), 2);
    // New flows take turns too, which shows what an NF shares between flows.
    const flow = { state, seat: this.admission.flowsSeen % SEATS };
    this.flows.set(id, flow);
    return flow;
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
