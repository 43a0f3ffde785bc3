import type { Frames } from '@snf/capture';
import { Controller, Intake, type Message, type Role, type Send, type Settings } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import type { Agenda } from '../../src/agenda.ts';
import type { Passage } from '../../src/checks/continuity.ts';

type Arrival = Frames & { passage: Passage };

interface IngressOptions {
  settings: Settings;
  chain: Chain;
  window: number;
  term: number;
  agenda: Agenda;
  send: Send;
  release(passage: Passage, frame: DataView): void;
}

/** A service's controller: it has an admission of its own, and packets come when they come. */
export class Ingress implements Role {
  readonly intake: Intake<Arrival>;
  readonly controller: Controller;
  private readonly received: Passage[] = [];

  constructor({ settings, chain, window, term, agenda, send, release }: IngressOptions) {
    const destination = { write() {}, events() {}, release: ({ passage, view }: Arrival) => release(passage, view) };
    this.intake = new Intake<Arrival>({ chain, settings, window, isLive: true, destination });
    const { admission, ledger } = this.intake;
    const restore = (flow: number, binding: DataView, at: number) => admission.restore(flow, binding, at, agenda.nowUs);
    this.controller = new Controller({
      lane: 0,
      settings,
      window,
      send,
      bindings: admission,
      results: ledger,
      completions: { pipelineUs: 195 },
      isManaged: true,
      succession: term === 0 ? undefined : { term, firstClock: term * 1e9, restore },
    });
  }

  /** Whether it serves, and every packet that it was given has ended. */
  get isIdle() {
    const { tally, ledger } = this.intake;
    return this.controller.isReady && tally.packets.in === this.received.length && ledger.isEmpty;
  }

  get deadlineUs() {
    const { controller, intake } = this;
    const canExpire = controller.hasRoom && intake.ledger.hasRoom;
    return Math.min(controller.deadlineUs, canExpire ? intake.nextExpiryUs + 1 : Infinity);
  }

  receive(passage: Passage, bytes: Uint8Array) {
    this.received.push(passage);
    this.intake.push({
      passage,
      bytes,
      view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
      count: 1,
      offsets: Int32Array.of(0),
      capturedLengths: Int32Array.of(bytes.length),
      wireLengths: Uint32Array.of(bytes.length),
      linkTypes: Uint16Array.of(1),
      timesUs: Float64Array.of(passage.arrivedUs),
      epochUs: 1e15,
      omitted: new Uint8Array(1),
    });
  }

  handle(from: number, message: Message, nowUs: number) {
    this.controller.handle(from, message, nowUs);
  }

  handleLinkDown(peer: number) {
    this.controller.handleLinkDown(peer);
  }

  flush(nowUs: number) {
    const { intake, controller } = this;
    const before = intake.tally.packets.in;
    intake.ledger.settle();
    controller.advance(nowUs);
    intake.admit(controller);
    for (const passage of this.received.slice(before, intake.tally.packets.in)) passage.admittedUs = nowUs;
    intake.expire(controller, nowUs);
    controller.flush(nowUs);
    intake.ledger.settle();
  }
}
