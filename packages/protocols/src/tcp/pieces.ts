import type { StateContext } from '@snf/runtime';
import { ByteLog } from './byte-log.ts';
import { Rows } from './rows.ts';

/** How likely the receiver is to take a copy of some bytes. A copy yields to a likelier one; of equals the first wins. */
export enum Trust {
  wrongChecksum,
  /** Past the window, or with an ACK that is missing or acknowledges what was never sent. */
  irregular,
  sure,
}

enum Column {
  at,
  length,
  logAt,
  trust,
}

const COLUMNS: number = 4;
const SPARE_LOG_BYTES: number = 4096;
/** In place of `logAt`, for a piece whose bytes were not kept. */
const HOLLOW: number = -1;

/** `from` and `to` are sequence numbers or fragment offsets, and may wrap. */
export function distance(from: number, to: number): number {
  return (to - from) | 0;
}

/** Runs of bytes that do not overlap, in the order of their places, kept in a flow's state. Valid for one call. */
export class Pieces {
  private readonly ctx: StateContext;
  private readonly sizesKey: string;
  private readonly rows: Rows;
  private readonly log: ByteLog;
  private logBytes: number;
  sizeBytes: number;

  constructor(ctx: StateContext, key: string) {
    this.ctx = ctx;
    this.sizesKey = `${key}.sizes`;
    this.rows = new Rows(ctx, key, COLUMNS);
    this.log = new ByteLog(ctx, key);
    [this.sizeBytes, this.logBytes] = (ctx.get(this.sizesKey) as number[] | undefined) ?? [0, 0];
  }

  get count(): number {
    return this.rows.count;
  }

  startOf(index: number): number {
    return this.rows.get(index, Column.at);
  }

  endOf(index: number): number {
    return (this.startOf(index) + this.rows.get(index, Column.length)) | 0;
  }

  trustOf(index: number): Trust {
    return this.rows.get(index, Column.trust);
  }

  isHollow(index: number): boolean {
    return this.rows.get(index, Column.logAt) === HOLLOW;
  }

  /** The first piece that ends after `at`, or `count`. */
  indexAt(at: number): number {
    let low = 0;
    for (let high = this.count; low < high; ) {
      const middle = (low + high) >> 1;
      if (distance(at, this.endOf(middle)) > 0) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** A copy of these pieces, which must adjoin and not be hollow. */
  read(from: number, to: number): Uint8Array {
    const { rows } = this;
    const start = this.startOf(from);
    const bytes = new Uint8Array(distance(start, this.endOf(to - 1)));
    for (let index = from; index < to; ) {
      const at = distance(start, this.startOf(index));
      const logAt = rows.get(index, Column.logAt);
      let length = 0;
      do length += rows.get(index++, Column.length);
      while (index < to && rows.get(index, Column.logAt) === logAt + length);
      this.log.read(logAt, bytes.subarray(at, at + length));
    }
    return bytes;
  }

  /** Adds a copy. Returns the first place where it replaced other bytes, if it did. */
  add(at: number, bytes: Uint8Array, trust: Trust): number | undefined {
    let changedAt: number | undefined;
    for (let done = 0, index = this.indexAt(at); done < bytes.length; index++) {
      const here = (at + done) | 0;
      const gap = index < this.count ? distance(here, this.startOf(index)) : bytes.length;
      const part = bytes.subarray(done, done + (gap > 0 ? gap : distance(here, this.endOf(index))));
      done += part.length;
      if (gap > 0) {
        this.rows.insert(index, [here, part.length, this.append(part), trust]);
        this.sizeBytes += part.length;
      } else if (trust > this.trustOf(index)) {
        if (gap < 0) this.split(index++, here);
        this.split(index, here + part.length);
        if (this.replace(index, part, trust)) changedAt ??= here;
      }
    }
    this.saveSizes();
    return changedAt;
  }

  /** Adds, after all others, a piece that has a place but no bytes, and that no copy replaces. */
  addHollow(at: number, length: number): void {
    this.rows.insert(this.count, [at, length, HOLLOW, Trust.sure]);
    this.sizeBytes += length;
    this.saveSizes();
  }

  remove(from: number, to: number): void {
    if (from === to) return;
    for (let index = from; index < to; index++) this.sizeBytes -= this.rows.get(index, Column.length);
    this.rows.remove(from, to);
    if (this.count === 0 || this.logBytes > 1.5 * this.sizeBytes + SPARE_LOG_BYTES) this.compact();
    this.saveSizes();
  }

  /** Returns where in the log the bytes are. */
  private append(bytes: Uint8Array): number {
    this.log.write(this.logBytes, bytes);
    this.logBytes += bytes.length;
    return this.logBytes - bytes.length;
  }

  /** Returns whether the piece's bytes were others. */
  private replace(index: number, bytes: Uint8Array, trust: Trust): boolean {
    const differs = this.read(index, index + 1).some((byte, offset) => byte !== bytes[offset]);
    this.log.write(this.rows.get(index, Column.logAt), bytes);
    this.rows.set(index, Column.trust, trust);
    return differs;
  }

  private split(index: number, at: number): void {
    const { rows } = this;
    const head = distance(this.startOf(index), at);
    const tail = distance(at, this.endOf(index));
    if (tail === 0) return;
    rows.set(index, Column.length, head);
    rows.insert(index + 1, [at, tail, rows.get(index, Column.logAt) + head, this.trustOf(index)]);
  }

  private compact(): void {
    const { rows, log } = this;
    const kept = new Uint8Array(this.sizeBytes);
    let at = 0;
    for (let index = 0; index < this.count; index++) {
      if (this.isHollow(index)) continue;
      const length = rows.get(index, Column.length);
      log.read(rows.get(index, Column.logAt), kept.subarray(at, at + length));
      rows.set(index, Column.logAt, at);
      at += length;
    }
    log.erase(this.logBytes);
    log.write(0, kept.subarray(0, at));
    this.logBytes = at;
  }

  private saveSizes(): void {
    this.ctx.put(this.sizesKey, this.count === 0 ? undefined : [this.sizeBytes, this.logBytes]);
  }
}
