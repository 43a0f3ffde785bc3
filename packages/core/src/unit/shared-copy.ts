import { StateStore } from '@snf/ft';
import { Delta, FULL_BATCH_BYTES, termOf, writeState } from '@snf/ft/internal';
import type { NodeId } from '../wire/control.ts';
import { CopyMark, type Message, MessageType, type Send } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';

/** A logger's copy of one lane's shared keys. */
export class SharedCopy {
  private readonly send: Send;
  private readonly onLongCopy: () => void;
  private readonly writer: Writer = new Writer();
  private readonly delta: Delta = new Delta();
  /** It stays until a new copy is whole, since it may be the only one. */
  private whole: { readonly store: StateStore; readonly term: number; sequence: number } | undefined = undefined;
  private begun: StateStore | undefined = undefined;
  private term: number = 0;

  constructor(send: Send, onLongCopy: () => void) {
    this.send = send;
    this.onLongCopy = onLongCopy;
  }

  follow(epoch: number): void {
    this.term = Math.max(this.term, termOf(epoch));
  }

  handle(from: NodeId, message: Message): void {
    // An earlier controller of the lane has woken up.
    if (termOf(message.epoch) < this.term) return;
    this.follow(message.epoch);
    if (message.type === MessageType.sharedRecall) this.answer(from, message);
    else this.apply(from, message);
  }

  private apply(from: NodeId, { view, start, end, sequence, mark, lane, epoch }: Message): void {
    const { delta, term } = this;
    if (mark === CopyMark.isDropped) this.whole = this.begun = undefined;
    else if (mark === CopyMark.begins) this.begun = new StateStore();
    const store = this.begun ?? this.whole?.store;
    for (let at = start; store !== undefined && at < end; ) {
      at = delta.read(view, at, end);
      if (delta.length < 0) store.delete(delta.flow);
      else store.set(delta.flow, delta.clock, view, delta.stateAt, delta.length);
    }
    if (store !== undefined && sequence > 0) {
      this.whole = { store, term, sequence };
      this.begun = undefined;
    }
    const answer = this.writer.take(MessageType.sharedLogged, lane, epoch);
    answer.sequence = sequence;
    answer.mark = mark;
    this.send(from, answer);
  }

  private answer(to: NodeId, { lane, epoch }: Message): void {
    const { whole, writer } = this;
    const store = whole?.store;
    for (let slot = 0; store !== undefined && slot < store.limit; slot++) {
      if (store.has(slot)) writeState(writer, store, slot, store.clock(slot));
      if (writer.length < FULL_BATCH_BYTES) continue;
      this.send(to, writer.take(MessageType.sharedKeys, lane, epoch));
      this.onLongCopy();
    }
    const last = writer.take(MessageType.sharedKeysEnd, lane, epoch);
    last.sequence = whole?.sequence ?? 0;
    last.mark = whole?.term ?? 0;
    this.send(to, last);
  }
}
