import { bindingHintOf } from '@snf/flows';
import { Delta, type NewestCopies } from '@snf/ft/internal';

/** How many flows are restored between two turns of the process's other work. */
export const RESTORED_FLOWS: number = 4096;
const GROUP: number = 64;

/** Admission, as it takes flows back. */
export interface Restorer {
  /** Makes a flow known again. False when its keys or ports are taken. */
  restore(flow: number, binding: DataView, at: number, length: number): boolean;
  prefetch?(hints: Int32Array, slots: Int32Array, count: number): void;
}

/** The flows that are to be restored, in their order. Their keys' cells are loaded a group ahead, side by side. */
export class RestoreQueue {
  /** The copy that `take` gave last. */
  readonly delta: Delta = new Delta();
  private readonly restorer: Restorer;
  private readonly copies: NewestCopies<unknown>;
  private readonly flows: Int32Array;
  private readonly bindingAt: number;
  private readonly hints: Int32Array = new Int32Array(2 * GROUP);
  private readonly slots: Int32Array = new Int32Array(2 * GROUP);
  private next: number = 0;

  /** Each copy is a binding, or has one after `bindingAt` bytes of length. */
  constructor(copies: NewestCopies<unknown>, bindingAt: number, restorer: Restorer) {
    this.copies = copies;
    this.flows = copies.winners();
    this.bindingAt = bindingAt;
    this.restorer = restorer;
  }

  get isEmpty(): boolean {
    return this.next === this.flows.length;
  }

  /** Loads the next copy, and returns the bytes that it lies in. */
  take(): DataView {
    if (this.next % GROUP === 0) this.prefetch();
    return this.copies.load(this.flows[this.next++], this.delta);
  }

  /** Restores the flow that was taken last. */
  restore(view: DataView): boolean {
    const { flow, stateAt, length } = this.delta;
    const bindingLength = this.bindingAt === 0 ? length : view.getUint16(stateAt, true);
    return this.restorer.restore(flow, view, stateAt + this.bindingAt, bindingLength);
  }

  private prefetch(): void {
    const { delta, hints, flows, next } = this;
    const count = Math.min(GROUP, flows.length - next);
    for (let member = 0; member < count; member++) {
      const view = this.copies.load(flows[next + member], delta);
      hints[2 * member] = bindingHintOf(view, delta.stateAt + this.bindingAt, false);
      hints[2 * member + 1] = bindingHintOf(view, delta.stateAt + this.bindingAt, true);
    }
    this.restorer.prefetch?.(hints, this.slots, 2 * count);
  }
}
