import type { Context } from '@snf/runtime';
import { HISTORY_KEYS, type Side } from '../flow/state.ts';
import type { Candidates } from './candidates.ts';
import type { Matcher } from './matcher.ts';
import type { Plan } from './rule-set.ts';

/** As much as Suricata inspects at a time by default. */
export const HISTORY_BYTES: number = 2560;
const MAX_MARKS: number = 2048;
/** A rule's id and a position. */
const MARK_BYTES: number = 6;

/** A history is its bytes, the marks of triggers, those of matches, and these 16-bit numbers. */
enum Trailer {
  triggers = 0,
  matches = 2,
  messageAt = 4,
  openBytes = 6,
  isWhole = 8,
  sizeBytes = 10,
}

const MAX_EXTRA_BYTES: number = 2 * MAX_MARKS * MARK_BYTES + Trailer.sizeBytes;

/** A stream's recent bytes followed by a new chunk, for the rules that one literal does not settle. */
export class StreamWindow {
  bytes: Uint8Array = new Uint8Array(4 * HISTORY_BYTES + MAX_EXTRA_BYTES);
  chunkAt: number = 0;
  end: number = 0;
  /** Whether it begins where the stream does, or just after a gap. */
  isWhole: boolean = true;
  /** Where this side began to send after its peer last did; negative if that is out of sight. */
  messageAt: number = 0;
  private view: DataView = new DataView(this.bytes.buffer);
  /** For so many more bytes a match may have begun, and all are kept. */
  private openBytes: number = 0;
  /** By rule: the end of the last chunk that held its literal. The rest of its match may be yet to come. */
  private readonly triggers: Map<number, number> = new Map();
  /** By rule: where its last match ended. No byte serves a rule twice. */
  private readonly matchEnds: Map<number, number> = new Map();

  open(ctx: Context, side: Side, chunk: Uint8Array, startsMessage: boolean): void {
    const mostBytes = HISTORY_BYTES + chunk.length + MAX_EXTRA_BYTES;
    if (mostBytes > this.bytes.length) {
      this.bytes = new Uint8Array(2 * mostBytes);
      this.view = new DataView(this.bytes.buffer);
    }
    if (this.triggers.size > 0) this.triggers.clear();
    if (this.matchEnds.size > 0) this.matchEnds.clear();
    this.chunkAt = this.messageAt = this.openBytes = 0;
    this.isWhole = true;
    const historyBytes = ctx.read(HISTORY_KEYS[side], this.bytes);
    if (historyBytes !== undefined) this.readHistory(historyBytes);
    if (startsMessage) this.messageAt = this.chunkAt;
    this.openBytes = Math.max(0, this.openBytes - chunk.length);
    this.bytes.set(chunk, this.chunkAt);
    this.end = this.chunkAt + chunk.length;
  }

  noteTrigger(id: number): void {
    this.triggers.set(id, this.end);
  }

  noteOpener(): void {
    this.openBytes = HISTORY_BYTES;
  }

  addTriggered(candidates: Candidates): void {
    if (this.triggers.size > 0) for (const id of this.triggers.keys()) candidates.add(id);
  }

  /** Whether the chunk completes a match. Positions count from the stream's start, the message's or the chunk's. */
  matches(id: number, plan: Plan, matcher: Matcher): boolean {
    const { bytes, chunkAt, messageAt, end } = this;
    const unusedAt = this.matchEnds.get(id) ?? 0;
    const windowAt = plan.isPinned && (unusedAt > 0 || !this.isWhole) ? -1 : unusedAt;
    let triesChunk = plan.isAnchored && (plan.rule.scope !== 'stream' || messageAt < unusedAt);
    for (let attempt = 0; attempt < 3; attempt++) {
      const start = attempt === 0 ? windowAt : attempt === 1 ? messageAt : triesChunk ? chunkAt : -1;
      const isTried = (attempt > 0 && start === windowAt) || (attempt > 1 && start === messageAt);
      if (start < unusedAt || isTried || !matcher.matches(plan.steps, bytes, start, end)) continue;
      const { reach } = matcher;
      if (start === chunkAt || !matcher.matches(plan.steps, bytes, start, chunkAt)) {
        this.matchEnds.set(id, reach);
        return true;
      }
      // The older bytes match by themselves, and would hide a match in the new ones.
      triesChunk ||= !plan.isAnchored;
    }
    return false;
  }

  /** Keeps the bytes from `keepFrom` on, and more if a match may have begun. */
  close(ctx: Context, side: Side, keepFrom: number): void {
    const { view, end } = this;
    const cut = Math.max(0, end - HISTORY_BYTES, this.openBytes > 0 ? 0 : keepFrom);
    const matchesAt = this.writeMarks(this.triggers, cut, end);
    const at = this.writeMarks(this.matchEnds, cut, matchesAt);
    view.setInt16(at + Trailer.triggers, matchesAt - end);
    view.setInt16(at + Trailer.matches, at - matchesAt);
    view.setInt16(at + Trailer.messageAt, Math.max(-1, this.messageAt - cut));
    view.setInt16(at + Trailer.openBytes, this.openBytes);
    view.setInt16(at + Trailer.isWhole, Number(this.isWhole && cut === 0));
    ctx.put(HISTORY_KEYS[side], this.bytes.subarray(cut, at + Trailer.sizeBytes));
  }

  private readHistory(sizeBytes: number): void {
    const { view } = this;
    const at = sizeBytes - Trailer.sizeBytes;
    const matchesAt = at - view.getInt16(at + Trailer.matches);
    this.chunkAt = matchesAt - view.getInt16(at + Trailer.triggers);
    this.messageAt = view.getInt16(at + Trailer.messageAt);
    this.openBytes = view.getInt16(at + Trailer.openBytes);
    this.isWhole = view.getInt16(at + Trailer.isWhole) === 1;
    for (let mark = this.chunkAt; mark < at; mark += MARK_BYTES) {
      (mark < matchesAt ? this.triggers : this.matchEnds).set(view.getInt32(mark), view.getInt16(mark + 4));
    }
  }

  /** Returns where they end. */
  private writeMarks(marks: ReadonlyMap<number, number>, cut: number, from: number): number {
    if (marks.size === 0) return from;
    let at = from;
    let spare = marks.size - MAX_MARKS;
    for (const [id, position] of marks) {
      if (spare-- > 0 || position <= cut) continue;
      this.view.setInt32(at, id);
      this.view.setInt16(at + 4, position - cut);
      at += MARK_BYTES;
    }
    return at;
  }
}
