import type { AppBufferName } from '../rules/buffer-names.ts';
import { textOf } from './bytes.ts';
import { PROBE_BYTES } from './needs.ts';
import type { Store } from './store.ts';

const PAGE_BYTES: number = 4096;
/** Windows lie at fixed offsets of a body, so that what they hold does not depend on how it arrives. */
export const WINDOW_BYTES: number = 32_768;
const OVERLAP_BYTES: number = 8192;
export const DEPTH_BYTES: number = 131_072;
/** A body can go on after the end that its head declared. */
const KEPT_AFTER: Readonly<Record<'full' | 'cut' | 'last', number>> = { full: OVERLAP_BYTES, cut: 0, last: 64 };

/** A body or a file that is arriving. */
export type Body = {
  /** The offsets of its window's first byte, and of its next byte. */
  start: number;
  end: number;
  /** The scanners' words. */
  scan: number[];
  /** The bytes that rules have searched in this window while it was open. */
  work: number;
};

export function startBody(): Body {
  return { start: 0, end: 0, scan: [], work: 0 };
}

/** Which buffers a body is, and where its window is kept. */
export interface Channel {
  readonly key: string;
  readonly names: readonly AppBufferName[];
  /** Only Snort's rules see it: a part of a mail that is no attachment. */
  readonly isSnortOnly?: boolean;
  /** Undefined unless it is a file. */
  fileName(): string | undefined;
}

/** A window just after bytes were added to it. The earlier ones are read only on need. */
export class Window {
  readonly channel: Channel;
  readonly body: Body;
  readonly fresh: Uint8Array;
  /** `full` and `cut` are followed by another window, or by bytes that are not inspected. */
  readonly state: 'open' | 'full' | 'cut' | 'last';
  /** Whether `fresh` is the start of its body. */
  readonly isFirst: boolean;
  readonly length: number;
  private readonly store: Store;
  private readonly keptBytes: number;
  private whole: Uint8Array | undefined = undefined;
  private wholeText: string | undefined = undefined;
  private freshText: string | undefined = undefined;

  /** `body` is as before the bytes. */
  constructor(store: Store, channel: Channel, body: Body, fresh: Uint8Array, state: Window['state']) {
    this.store = store;
    this.channel = channel;
    this.body = body;
    this.fresh = fresh;
    this.state = state;
    this.isFirst = body.end === 0;
    this.keptBytes = body.end - body.start;
    this.length = this.keptBytes + fresh.length;
  }

  bytes(): Uint8Array {
    this.whole ??= this.from(0);
    return this.whole;
  }

  /** In any case. */
  has(probe: string): boolean {
    this.wholeText ??= textOf(this.bytes()).toLowerCase();
    return this.wholeText.includes(probe);
  }

  /** True if it ends in the fresh bytes, and perhaps if it ends just before them. */
  hasFresh(probe: string): boolean {
    this.freshText ??= textOf(this.from(Math.max(0, this.keptBytes - PROBE_BYTES))).toLowerCase();
    return this.freshText.includes(probe);
  }

  /** Keeps what the next window or the next bytes need, and moves `body` on. */
  advance(): void {
    const { body, fresh, keptBytes, length, state } = this;
    body.end += fresh.length;
    if (state === 'open') {
      const pageAt = keptBytes - (keptBytes % PAGE_BYTES);
      if (fresh.length > 0) this.write(pageAt, this.from(pageAt));
      return;
    }
    const overlap = this.from(Math.max(0, length - KEPT_AFTER[state]));
    for (let at = 0; at < keptBytes; at += PAGE_BYTES) this.store.retire(this.keyAt(at));
    this.write(0, overlap);
    body.start = body.end - overlap.length;
    body.work = 0;
  }

  private keyAt(at: number): string {
    return `${this.channel.key}.${Math.floor(at / PAGE_BYTES)}`;
  }

  private from(start: number): Uint8Array {
    const { fresh, keptBytes } = this;
    if (start >= keptBytes) return fresh.subarray(start - keptBytes);
    const pageAt = start - (start % PAGE_BYTES);
    const bytes = this.store.scratch.take(this.length - pageAt);
    for (let at = pageAt; at < keptBytes; at += PAGE_BYTES) {
      const page = bytes.subarray(at - pageAt, Math.min(at + PAGE_BYTES, keptBytes) - pageAt);
      const readBytes = this.store.read(this.keyAt(at), page);
      // Nothing of another flow may show through.
      if (readBytes < page.length) page.fill(0, readBytes);
    }
    bytes.set(fresh, keptBytes - pageAt);
    return bytes.subarray(start - pageAt);
  }

  /** `bytes` begin with a page, which is at `start`. */
  private write(start: number, bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
      this.store.put(this.keyAt(start + at), bytes.subarray(at, at + PAGE_BYTES));
    }
  }
}
