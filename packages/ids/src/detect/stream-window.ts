import type { Context } from '@snf/runtime';
import { HISTORY_KEYS, type Side } from '../flow/state.ts';
import type { Candidates } from './candidates.ts';
import type { Matcher } from './matcher.ts';
import type { Plan } from './rule-set.ts';

/** As much as Suricata inspects at a time by default. */
const HISTORY_BYTES: number = 2560;
const MAX_MARKS: number = 2048;

/** Positions count from the start of `bytes`. Marks are pairs of a rule's id and a position. */
type History = { bytes: Uint8Array; isWhole: boolean; messageAt: number; triggers: number[]; matches: number[] };

/** A stream's recent bytes followed by a new chunk, for the rules that one literal does not settle. */
export class StreamWindow {
  private bytes: Uint8Array = new Uint8Array(4 * HISTORY_BYTES);
  private chunkAt: number = 0;
  private end: number = 0;
  /** Whether it begins where the stream does, or just after a gap. */
  private isWhole: boolean = true;
  /** Where this side began to send after its peer last did; negative if that is out of sight. */
  private messageAt: number = 0;
  /** By rule: the end of the last chunk that held its literal. The rest of its match may be yet to come. */
  private readonly triggers: Map<number, number> = new Map();
  /** By rule: where its last match ended. No byte serves a rule twice. */
  private readonly matchEnds: Map<number, number> = new Map();

  open(ctx: Context, side: Side, chunk: Uint8Array, startsMessage: boolean): void {
    const history = ctx.get(HISTORY_KEYS[side]) as History | undefined;
    this.chunkAt = history?.bytes.length ?? 0;
    this.end = this.chunkAt + chunk.length;
    if (this.end > this.bytes.length) this.bytes = new Uint8Array(2 * this.end);
    if (history !== undefined) this.bytes.set(history.bytes);
    this.bytes.set(chunk, this.chunkAt);
    this.isWhole = history?.isWhole ?? true;
    this.messageAt = history === undefined || startsMessage ? this.chunkAt : history.messageAt;
    readMarks(history?.triggers, this.triggers);
    readMarks(history?.matches, this.matchEnds);
  }

  noteTrigger(id: number): void {
    this.triggers.set(id, this.end);
  }

  addTriggered(candidates: Candidates): void {
    for (const id of this.triggers.keys()) candidates.add(id);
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

  close(ctx: Context, side: Side): void {
    const cut = Math.max(0, this.end - HISTORY_BYTES);
    const history: History = {
      bytes: this.bytes.subarray(cut, this.end),
      isWhole: this.isWhole && cut === 0,
      messageAt: Math.max(-1, this.messageAt - cut),
      triggers: writeMarks(this.triggers, cut),
      matches: writeMarks(this.matchEnds, cut),
    };
    ctx.put(HISTORY_KEYS[side], history);
  }
}

function readMarks(pairs: readonly number[] | undefined, marks: Map<number, number>): void {
  if (marks.size > 0) marks.clear();
  if (pairs !== undefined) for (let at = 0; at < pairs.length; at += 2) marks.set(pairs[at], pairs[at + 1]);
}

function writeMarks(marks: ReadonlyMap<number, number>, cut: number): number[] {
  const pairs: number[] = [];
  for (const [id, position] of marks) if (position > cut) pairs.push(id, position - cut);
  return pairs.length > 2 * MAX_MARKS ? pairs.slice(-2 * MAX_MARKS) : pairs;
}
