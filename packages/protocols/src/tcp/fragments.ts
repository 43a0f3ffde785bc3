import type { Context } from '@snf/runtime';
import { hasRightIpChecksum } from './checksums.ts';
import { type Datagram, fragmentedProtocol, wholeDatagram } from './datagram.ts';
import { distance, Pieces, Trust } from './pieces.ts';
import { Rows } from './rows.ts';
import type { Side } from './state.ts';

const MORE_FRAGMENTS: number = 1;
const MAX_DATAGRAM_BYTES: number = 65_535;
const MAX_DATAGRAMS: number = 1024;
const MAX_BYTES: number = 131_072;
const MAX_PIECES: number = 8192;
const TIMEOUT_MS: number = 60_000;
/** Linux's, for IPv4. */
const SHORT_TIMEOUT_MS: number = 30_000;
/** All datagrams share one `Pieces`, each from a base of its own. */
const BASE_STEP: number = 65_536;
const MAX_BASE_SPAN: number = 1 << 30;
const UNKNOWN: number = -1;

/** `size` and `protocol` are claims: the value times 4 plus the trust in the fragment that told it. */
enum Column {
  id,
  kind,
  base,
  sinceMs,
  heldBytes,
  size,
  protocol,
}

const COLUMNS: number = 7;

export interface Reassembled {
  readonly datagram: Datagram;
  /** Whether the IP checksums of all its fragments were right. */
  readonly isSound: boolean;
}

/** A flow's unfinished datagrams, oldest first. Valid for one call. */
export class Fragments {
  private readonly datagrams: Rows;
  private readonly pieces: Pieces;
  private readonly nowMs: number;

  constructor(ctx: Context, prefix: string) {
    this.datagrams = new Rows(ctx, `${prefix}datagrams`, COLUMNS);
    this.pieces = new Pieces(ctx, `${prefix}fragments`);
    this.nowMs = Math.floor(ctx.nowUs / 1000) | 0;
  }

  /** Keeps a fragment, and returns the datagrams that it completes or corrects. */
  add(fragment: Datagram, side: Side): Reassembled[] {
    const { datagrams } = this;
    const trust = hasRightIpChecksum(fragment, fragment.ipPayload) ? Trust.sure : Trust.wrongChecksum;
    if (fragment.fragmentOffset + fragment.ipPayload.length > MAX_DATAGRAM_BYTES) return [];
    while (datagrams.count > 0 && this.ageMs(0) > TIMEOUT_MS) this.forget(0);
    // From the last, since a row that is finished leaves the table.
    const wholes = this.rowsOf(fragment, side)
      .reverse()
      .flatMap((row) => this.addTo(row, fragment, trust) ?? []);
    while (this.isTooMuch()) this.forget(0);
    return wholes;
  }

  private addTo(row: number, fragment: Datagram, trust: Trust): Reassembled | undefined {
    const { datagrams, pieces } = this;
    const { fragmentOffset, ipPayload } = fragment;
    const end = fragmentOffset + ipPayload.length;
    const before = pieces.sizeBytes;
    const changedAt = pieces.add(datagrams.get(row, Column.base) + fragmentOffset, ipPayload, trust);
    datagrams.set(row, Column.heldBytes, datagrams.get(row, Column.heldBytes) + pieces.sizeBytes - before);
    let isNews = changedAt !== undefined || pieces.sizeBytes > before;
    if (fragmentOffset === 0 && this.claim(row, Column.protocol, fragmentedProtocol(fragment), trust)) isNews = true;
    if ((fragment.ipFlags & MORE_FRAGMENTS) === 0 && this.claim(row, Column.size, end, trust)) isNews = true;
    return this.finish(row, fragment, isNews);
  }

  private ageMs(row: number): number {
    return distance(this.datagrams.get(row, Column.sinceMs), this.nowMs) >>> 0;
  }

  /** A fragment joins an old datagram, and also begins a new one if some receivers have given up the old. */
  private rowsOf(fragment: Datagram, side: Side): number[] {
    const { datagrams } = this;
    const id = fragment.ipId | 0;
    const kind = 2 * (fragment.ipVersion === 4 ? fragment.protocol : 0) + side;
    const rows: number[] = [];
    for (let row = datagrams.find(Column.id, id, 0); row >= 0; row = datagrams.find(Column.id, id, row + 1)) {
      if (datagrams.get(row, Column.kind) === kind) rows.push(row);
    }
    if (rows.some((row) => this.ageMs(row) < SHORT_TIMEOUT_MS)) return rows;
    const { count } = datagrams;
    const base = count === 0 ? 0 : datagrams.get(count - 1, Column.base) + BASE_STEP;
    datagrams.insert(count, [id, kind, base, this.nowMs, 0, UNKNOWN, UNKNOWN]);
    return [...rows, count];
  }

  /** Returns whether the value is new. */
  private claim(row: number, column: Column, value: number, trust: Trust): boolean {
    const known = this.datagrams.get(row, column);
    if (known !== UNKNOWN && (known & 3) >= trust) return false;
    this.datagrams.set(row, column, 4 * value + trust);
    return known >> 2 !== value;
  }

  private finish(row: number, last: Datagram, isNews: boolean): Reassembled | undefined {
    const { datagrams, pieces } = this;
    const size = datagrams.get(row, Column.size);
    const sizeBytes = size >> 2;
    if (sizeBytes <= 0 || datagrams.get(row, Column.heldBytes) < sizeBytes) return undefined;
    const base = datagrams.get(row, Column.base);
    const from = pieces.indexAt(base);
    let to = from;
    let sure = 0;
    for (let covered = 0; covered < sizeBytes; covered = distance(base, pieces.endOf(to++))) {
      if (to === pieces.count || distance(base, pieces.startOf(to)) !== covered) return undefined;
      if (pieces.trustOf(to) === Trust.sure) sure++;
    }
    const bytes = isNews ? pieces.read(from, to).subarray(0, sizeBytes) : undefined;
    const protocol = datagrams.get(row, Column.protocol) >> 2;
    const isSound = sure === to - from && (size & 3) === Trust.sure;
    // The receiver keeps the sound fragments, and waits for right copies of the others.
    if (isSound || !this.hasSurePiece(base)) this.forget(row);
    return bytes === undefined ? undefined : { datagram: wholeDatagram(last, protocol, bytes), isSound };
  }

  private hasSurePiece(base: number): boolean {
    const { pieces } = this;
    const end = pieces.indexAt(base + BASE_STEP);
    for (let index = pieces.indexAt(base); index < end; index++) if (pieces.trustOf(index) === Trust.sure) return true;
    return false;
  }

  private isTooMuch(): boolean {
    const { datagrams, pieces } = this;
    const { count } = datagrams;
    if (count > MAX_DATAGRAMS || pieces.count > MAX_PIECES || pieces.sizeBytes > MAX_BYTES) return true;
    return count > 0 && distance(datagrams.get(0, Column.base), datagrams.get(count - 1, Column.base)) > MAX_BASE_SPAN;
  }

  private forget(row: number): void {
    const { datagrams, pieces } = this;
    const base = datagrams.get(row, Column.base);
    pieces.remove(pieces.indexAt(base), pieces.indexAt(base + BASE_STEP));
    datagrams.remove(row, row + 1);
  }
}
