import { copyBytes } from '@snf/packet/internal';
import { type Message, WireError } from './message.ts';
import type { Writer } from './writer.ts';

/** How a packet ends: as the chain's `Outcome` says, or in one of two ways that only the controller knows of. */
export enum Fate {
  forward = 0,
  drop = 1,
  error = 2,
  stateTooLarge = 3,
  lost = 4,
  killedUnit = 5,
}

/** What became of a packet on its way, for the summary. */
export enum Note {
  startedFlowlet = 1,
  moved = 2,
  waited = 4,
  changedState = 8,
}

const TICKET: number = 0;
const FATE: number = 4;
const RAN: number = 5;
const NOTES: number = 6;
const HAS_TEXT: number = 7;
const PATCH_OFFSET: number = 8;
const PATCH_LENGTH: number = 12;
const HEADER_BYTES: number = 16;

const encoder: InstanceType<typeof TextEncoder> = new TextEncoder();
const decoder: InstanceType<typeof TextDecoder> = new TextDecoder();

/** What a unit made of one packet. Only the bytes that changed travel back. Instances are reused. */
export class Output {
  ticket: number = 0;
  fate: number = Fate.forward;
  /** How many NFs saw the packet. */
  ran: number = 0;
  notes: number = 0;
  /** `patchLength` bytes at `patchAt` of `view` replace those at `patchOffset` of the frame. */
  view: DataView = new DataView(new ArrayBuffer(0));
  patchAt: number = 0;
  patchOffset: number = 0;
  patchLength: number = 0;
  events: string = '';
  error: string = '';

  write(writer: Writer): void {
    const hasText = this.events !== '' || this.error !== '';
    const at = writer.reserve(HEADER_BYTES + this.patchLength);
    const to = writer.view;
    to.setUint32(at + TICKET, this.ticket, true);
    to.setUint8(at + FATE, this.fate);
    to.setUint8(at + RAN, this.ran);
    to.setUint8(at + NOTES, this.notes);
    to.setUint8(at + HAS_TEXT, hasText ? 1 : 0);
    to.setUint32(at + PATCH_OFFSET, this.patchOffset, true);
    to.setUint32(at + PATCH_LENGTH, this.patchLength, true);
    copyBytes(this.view, this.patchAt, to, at + HEADER_BYTES, this.patchLength);
    if (hasText) {
      writeText(writer, this.events);
      writeText(writer, this.error);
    }
  }

  /** Loads the record at `at`, and returns where the next one starts. */
  read(message: Message, at: number, end: number): number {
    if (at + HEADER_BYTES > end) throw new WireError('an output record is cut short');
    const from = message.view;
    if (this.view !== from) this.view = from;
    this.ticket = from.getUint32(at + TICKET, true);
    this.fate = from.getUint8(at + FATE);
    this.ran = from.getUint8(at + RAN);
    this.notes = from.getUint8(at + NOTES);
    this.patchOffset = from.getUint32(at + PATCH_OFFSET, true);
    this.patchLength = from.getUint32(at + PATCH_LENGTH, true);
    this.patchAt = at + HEADER_BYTES;
    const next = this.patchAt + this.patchLength;
    if (next > end) throw new WireError('an output record is cut short');
    if (from.getUint8(at + HAS_TEXT) !== 0) return this.readTexts(message, next, end);
    this.events = '';
    this.error = '';
    return next;
  }

  private readTexts(message: Message, eventsAt: number, end: number): number {
    const errorAt = textEnd(message, eventsAt, end);
    const next = textEnd(message, errorAt, end);
    this.events = decoder.decode(message.bytes.subarray(eventsAt + 4, errorAt));
    this.error = next === errorAt + 4 ? '' : decoder.decode(message.bytes.subarray(errorAt + 4, next));
    return next;
  }
}

function writeText(writer: Writer, text: string): void {
  const encoded = text === '' ? undefined : encoder.encode(text);
  const at = writer.reserve(4 + (encoded?.length ?? 0));
  writer.view.setUint32(at, encoded?.length ?? 0, true);
  if (encoded !== undefined) writer.bytes.set(encoded, at + 4);
}

function textEnd(message: Message, at: number, end: number): number {
  const next = at + 4 > end ? Infinity : at + 4 + message.view.getUint32(at, true);
  if (next > end) throw new WireError("an output record's text is cut short");
  return next;
}
