import type { Context, Value } from '@snf/runtime';
import { Scratch } from './scratch.ts';

/**
 * The application layer's values in a flow's state. They are written when a round ends, so one that lives for a
 * single packet is never encoded. `keys` lists them, so that all can be copied or erased.
 */
export class Store {
  ctx!: Context;
  keys: string[] = [];
  readonly scratch: Scratch = new Scratch();
  private readonly written: Map<string, unknown> = new Map();
  private readonly shrunk: Map<string, unknown> = new Map();
  private readonly retired: Set<string> = new Set();

  get<Kept>(key: string): Kept | undefined {
    return (this.written.get(key) ?? (this.keys.includes(key) ? this.ctx.get(key) : undefined)) as Kept | undefined;
  }

  /** Copies saved bytes to the start of `into`, as far as they fit, and counts them. */
  read(key: string, into: Uint8Array): number {
    const written = this.written.get(key) as Uint8Array | undefined;
    if (written === undefined) return this.ctx.read(key, into) ?? 0;
    into.set(written.subarray(0, into.length));
    return written.length;
  }

  put(key: string, value: unknown): void {
    this.written.set(key, value);
    this.retired.delete(key);
  }

  /** Puts a part of the value that `get` goes on giving until the round ends. */
  shrink(key: string, part: unknown): void {
    this.shrunk.set(key, part);
  }

  /** Deletes it when the round ends. Until then an alert's record can still read it. */
  retire(key: string): void {
    this.retired.add(key);
  }

  retireAll(): void {
    for (const key of [...this.keys, ...this.written.keys()]) this.retired.add(key);
  }

  flush(): void {
    const { ctx, keys, written, retired } = this;
    if (written.size + retired.size + this.shrunk.size === 0) return;
    for (const [key, part] of this.shrunk) written.set(key, part);
    for (const [key, value] of written) {
      if (retired.has(key)) continue;
      ctx.put(key, value as Value);
      if (!keys.includes(key)) keys.push(key);
    }
    for (const key of retired) {
      const at = keys.indexOf(key);
      if (at < 0) continue;
      keys.splice(at, 1);
      ctx.delete(key);
    }
    this.forget();
  }

  /** Drops what was not flushed. */
  forget(): void {
    if (this.written.size > 0) this.written.clear();
    if (this.shrunk.size > 0) this.shrunk.clear();
    if (this.retired.size > 0) this.retired.clear();
  }
}
