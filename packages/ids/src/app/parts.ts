import type { Sender } from '@snf/protocols';
import type { Value } from '@snf/runtime';
import type { AppBufferName } from '../rules/buffer-names.ts';
import { bytesOf } from './bytes.ts';
import type { NumberName } from './needs.ts';

type Found = string | Uint8Array | undefined;

/** How each buffer is read from a message. Text has one character for each byte. */
export type BufferReaders<Message> = Partial<Record<AppBufferName, (message: Message) => Found | readonly Found[]>>;
export type NumberReaders<Message> = Partial<Record<NumberName, (message: Message) => readonly number[]>>;

/** The buffers and numbers of a whole message. Each is empty if the message lacks it. */
export interface Fields {
  buffers(name: AppBufferName): readonly Uint8Array[];
  numbers(name: NumberName): readonly number[];
}

/** Builds a buffer when it is first asked for. */
export class LazyFields<Message> implements Fields {
  private readonly message: Message;
  private readonly bufferReaders: BufferReaders<Message>;
  private readonly numberReaders: NumberReaders<Message>;
  private readonly built: Map<string, readonly Uint8Array[]> = new Map();

  constructor(message: Message, buffers: BufferReaders<Message>, numbers: NumberReaders<Message> = {}) {
    this.message = message;
    this.bufferReaders = buffers;
    this.numberReaders = numbers;
  }

  buffers(name: AppBufferName): readonly Uint8Array[] {
    const known = this.built.get(name);
    if (known !== undefined) return known;
    const found = this.bufferReaders[name]?.(this.message);
    const buffers: Uint8Array[] = [];
    for (const one of (Array.isArray(found) ? found : [found]) as Found[]) {
      if (one !== undefined) buffers.push(typeof one === 'string' ? bytesOf(one) : one);
    }
    this.built.set(name, buffers);
    return buffers;
  }

  numbers(name: NumberName): readonly number[] {
    return this.numberReaders[name]?.(this.message) ?? [];
  }
}

/** A plan's id; how it stands, as a bit for each need that is met, or `SETTLED`; and a probe that its body lacks. */
export type Mark = [id: number, met: number, hint: number];

/** It has alerted, or cannot. */
export const SETTLED: number = -1;

/** What the rules have made of a transaction so far. Ids mean nothing under rules with another fingerprint. */
export type Progress = { rules: number; marks: Mark[] };

/** One end's share of a transaction, while a round inspects it. */
export interface Subject {
  readonly protocol: string;
  readonly sender: Sender;
  /** Tells it from the other transactions of this round. */
  readonly id: number;
  readonly progress: Progress;
  /** The head that a body belongs to. */
  head?(): Fields;
  /** The bytes before a body, for rules that also have stream keywords. Without it they see the stream's last bytes. */
  rawHead?(): Uint8Array;
  /** The member of an alert's record. */
  describe(): Value | undefined;
}
