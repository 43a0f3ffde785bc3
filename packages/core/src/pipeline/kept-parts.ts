import { copyBytes } from '@snf/packet/internal';
import { EffectReader } from '@snf/runtime/internal';
import type { InFlight } from '../controller/in-flight.ts';
import { Message } from '../wire/message.ts';
import { Note, type Output } from '../wire/output.ts';
import { Writer } from '../wire/writer.ts';

interface Texts {
  events: string;
  error: string;
}

/** The parts of outputs that wait for their tickets' turn. */
export class KeptParts {
  private readonly inFlight: InFlight;
  private readonly texts: Map<number, Texts> = new Map();
  private readonly writer: Writer = new Writer();
  private readonly reader: EffectReader = new EffectReader();
  /** By ticket: the bytes that its effects lie in, and where they start and how long they are. */
  private views: (DataView | undefined)[] = [];
  private readonly spans: Int32Array;

  constructor(inFlight: InFlight) {
    this.inFlight = inFlight;
    this.spans = new Int32Array(2 * inFlight.window);
  }

  /** Events add up, and the first error stays. */
  addTexts(ticket: number, events: string, error: string): void {
    const texts = this.texts.get(ticket);
    this.texts.set(ticket, { events: (texts?.events ?? '') + events, error: texts?.error || error });
    this.inFlight.note(ticket, Note.hasTexts);
  }

  dropEvents(ticket: number): void {
    const texts = this.texts.get(ticket);
    if (texts !== undefined) texts.events = '';
  }

  takeTexts(ticket: number): Texts {
    const texts = this.texts.get(ticket) as Texts;
    this.texts.delete(ticket);
    return texts;
  }

  /** Whatever the output has of them. */
  keep(ticket: number, output: Output): void {
    if (output.events !== '' || output.error !== '') this.addTexts(ticket, output.events, output.error);
    if (output.effectsLength > 0) this.keepEffects(ticket, output);
  }

  private keepEffects(ticket: number, { effectsView, effectsAt, effectsLength }: Output): void {
    const { writer, spans, inFlight } = this;
    if (this.views.length === 0) this.views = new Array(inFlight.window).fill(undefined);
    const at = writer.reserve(effectsLength);
    copyBytes(effectsView, effectsAt, writer.view, at, effectsLength);
    writer.leave();
    this.views[ticket] = writer.view;
    spans[2 * ticket] = at;
    spans[2 * ticket + 1] = effectsLength;
    inFlight.note(ticket, Note.hasEffects);
  }

  /** Valid until the next call. */
  effectsOf(ticket: number): EffectReader {
    this.reader.open(this.views[ticket] as DataView, this.spans[2 * ticket], this.spans[2 * ticket + 1]);
    return this.reader;
  }

  /** For a segment that was split, whose effects are outputs. */
  effectBytesOf(ticket: number): Message {
    const message = new Message(0, 0, 0);
    message.view = this.views[ticket] as DataView;
    message.bytes = new Uint8Array(message.view.buffer);
    message.start = this.spans[2 * ticket];
    message.end = message.start + this.spans[2 * ticket + 1];
    return message;
  }

  dropEffects(ticket: number): void {
    if (this.inFlight.has(ticket, Note.hasEffects)) this.views[ticket] = undefined;
    this.inFlight.unnote(ticket, Note.hasEffects);
  }
}
