import { copyBytes } from '@snf/packet/internal';
import { Message } from './message.ts';

const FIRST_SLAB_BYTES: number = 2048;
const SLAB_BYTES: number = 256 * 1024;
/**
 * A slab is sized to last for about this many messages. One that is in use for longer outlives the young generation,
 * and V8 lets 64 MB of those gather before it frees them.
 */
const SLAB_MESSAGES: number = 32;

/** Views of the same bytes. */
export class Slab {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly words: Int32Array;
  readonly doubles: Float64Array;

  constructor(leastBytes: number) {
    const buffer = new ArrayBuffer(Math.ceil(leastBytes / 8) * 8);
    this.bytes = new Uint8Array(buffer);
    this.view = new DataView(buffer);
    this.words = new Int32Array(buffer);
    this.doubles = new Float64Array(buffer);
  }
}

/** Takes each slab that a writer has filled, and gives one of at least this size. It need not be zeroed. */
export type Slabs = (filled: Slab, sizeBytes: number) => Slab;

/** Gathers records into messages, which it cuts from slabs so that a small message costs no buffer of its own. */
export class Writer {
  slab: Slab = new Slab(FIRST_SLAB_BYTES);
  bytes: Uint8Array = this.slab.bytes;
  view: DataView = this.slab.view;
  private start: number = 0;
  private end: number = 0;
  /** How many were cut from this slab. */
  private messages: number = 0;
  private readonly slabs: Slabs;

  constructor(slabs: Slabs = (_filled: Slab, sizeBytes: number) => new Slab(sizeBytes)) {
    this.slabs = slabs;
  }

  /** The bytes gathered since the last `take`. */
  get length(): number {
    return this.end - this.start;
  }

  /** Returns where to write a record of this size. It may replace the slab and its views. */
  reserve(sizeBytes: number): number {
    if (this.end + sizeBytes > this.bytes.length) this.moveToNewSlab(sizeBytes);
    const at = this.end;
    this.end = at + sizeBytes;
    return at;
  }

  /** What was gathered stays where it is, and is part of no message. */
  leave(): void {
    this.start = this.end;
  }

  take(type: number, lane: number, epoch: number): Message {
    const message = new Message(type, lane, epoch);
    message.bytes = this.bytes;
    message.view = this.view;
    message.start = this.start;
    message.end = this.end;
    this.start = this.end;
    this.messages++;
    return message;
  }

  /** The same message in bytes of its own. */
  copy(message: Message): Message {
    const length = message.end - message.start;
    const at = this.reserve(length);
    copyBytes(message.view, message.start, this.view, at, length);
    const copy = this.take(message.type, message.lane, message.epoch);
    copy.sequence = message.sequence;
    copy.mark = message.mark;
    return copy;
  }

  private moveToNewSlab(sizeBytes: number): void {
    const length = this.length;
    const growth = this.messages < SLAB_MESSAGES ? 2 : this.messages > 2 * SLAB_MESSAGES ? 0.5 : 1;
    const fittingBytes = Math.max(FIRST_SLAB_BYTES, Math.min(Math.floor(this.bytes.length * growth), SLAB_BYTES));
    const slab = this.slabs(this.slab, Math.max(fittingBytes, (length + sizeBytes) * 2));
    this.messages = 0;
    slab.bytes.set(this.bytes.subarray(this.start, this.end));
    this.slab = slab;
    this.bytes = slab.bytes;
    this.view = slab.view;
    this.start = 0;
    this.end = length;
  }
}
