import { foldCase } from '../regex/byte-sets.ts';
import { BUDGET_STEPS, Machine } from '../regex/machine.ts';
import type { Base64, Content, Inspection, NumberField, Operand, Step, Unsigned } from '../rules/rule.ts';
import { decodeBase64 } from '../transforms/base64.ts';
import { calculate, compare, masked, readBinary, readText, scaled } from './numbers.ts';

const MAX_TEXT_BYTES: number = 23;

/** Runs a rule's steps over a buffer, and backtracks where a later step depends on where an earlier one matched. */
export class Matcher {
  /** After a match: how far into the bytes it went. */
  reach: number = 0;
  private readonly machine: Machine = new Machine();
  private readonly extracted: Map<string, Unsigned> = new Map();
  private readonly views: Map<string, { buffer: Uint8Array; bytes: Uint8Array | undefined }> = new Map();
  private steps: readonly Step[] = [];
  private bytes: Uint8Array = new Uint8Array(0);
  private start: number = 0;
  private end: number = 0;
  private fieldEnd: number = 0;

  /** Call before each rule, whose buffers share what `byte_extract` reads. */
  forget(): void {
    if (this.extracted.size > 0) this.extracted.clear();
  }

  /** Call when buffers that it has seen may have been refilled. */
  forgetViews(): void {
    if (this.views.size > 0) this.views.clear();
  }

  /** Runs an inspection on one of its buffers, as yet untransformed, or on undefined if the message has none. */
  inspect(inspection: Inspection, buffer: Uint8Array | undefined): boolean {
    const bytes = buffer === undefined ? undefined : this.transformed(inspection, buffer);
    if (bytes === undefined) return inspection.absent !== undefined;
    return inspection.absent !== 'only' && this.matches(inspection.steps, bytes, 0, bytes.length);
  }

  /** The bytes that the steps see. They are kept for each view while `buffer` is the same object. */
  transformed({ transforms, view }: Inspection, buffer: Uint8Array): Uint8Array | undefined {
    if (transforms.length === 0) return buffer;
    const known = this.views.get(view);
    if (known?.buffer === buffer) return known.bytes;
    let bytes: Uint8Array | undefined = buffer;
    for (const transform of transforms) bytes &&= transform.apply(bytes);
    this.views.set(view, { buffer, bytes });
    return bytes;
  }

  matches(steps: readonly Step[], bytes: Uint8Array, start: number, end: number): boolean {
    this.point(steps, bytes, start, end);
    this.reach = start;
    this.machine.budget = BUDGET_STEPS;
    return this.matchFrom(0, start);
  }

  private point(steps: readonly Step[], bytes: Uint8Array, start: number, end: number): void {
    this.steps = steps;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  private matchFrom(index: number, cursor: number): boolean {
    if (--this.machine.budget < 0) return false;
    const isMatch = index === this.steps.length || this.matchStep(index, cursor);
    if (isMatch && cursor > this.reach) this.reach = cursor;
    return isMatch;
  }

  private matchStep(index: number, cursor: number): boolean {
    const step = this.steps[index];
    const origin = step.relative ? cursor : this.start;
    if (step.kind === 'content') return this.matchContent(step, index, origin, cursor);
    if (step.kind === 'pcre') return this.matchPcre(step, index, origin, cursor);
    if (step.kind === 'bsize') return step.accepts(this.end - origin) && this.matchFrom(index + 1, cursor);
    if (step.kind === 'isdataat') {
      const hasData = origin + this.numberOf(step.at) - step.first < this.end;
      return hasData !== step.negated && this.matchFrom(index + 1, cursor);
    }
    if (step.kind === 'rewind') return this.matchFrom(index + 1, this.start);
    if (step.kind === 'base64') return this.matchDecoded(step, origin) && this.matchFrom(index + 1, cursor);
    if (step.kind === 'measure') {
      this.machine.budget -= (this.end - origin) >> 3;
      return step.accepts(this.bytes.subarray(origin, this.end)) && this.matchFrom(index + 1, cursor);
    }
    const value = this.read(step.field, origin);
    if (value === undefined) return false;
    if (step.kind === 'test' || step.kind === 'math') {
      const other = typeof step.value === 'string' ? this.extracted.get(step.value) : step.value;
      if (other === undefined) return false;
      if (step.kind === 'test') {
        return compare(value, step.comparison, other) !== step.negated && this.matchFrom(index + 1, cursor);
      }
      const result = calculate(value, step.operator, other);
      if (result === undefined) return false;
      this.extracted.set(step.name, masked(result, step.bitmask));
      return this.matchFrom(index + 1, step.movesCursor ? this.fieldEnd : cursor);
    }
    const amount = scaled(value, step.multiplier, step.alignment);
    if (step.kind === 'extract') {
      this.extracted.set(step.name, amount);
      return this.matchFrom(index + 1, this.fieldEnd);
    }
    const from = step.from === 'here' ? this.fieldEnd : step.from === 'start' ? this.start : this.end;
    const target = from + Number(amount) + this.numberOf(step.after);
    return target <= this.end && this.matchFrom(index + 1, Math.max(target, this.start));
  }

  private matchDecoded(decoding: Base64, origin: number): boolean {
    const { steps, bytes, start, end, reach } = this;
    const from = origin + this.numberOf(decoding.offset);
    if (!(from < end)) return false;
    const encoded = bytes.subarray(from, Math.min(end, from + decoding.sizeBytes));
    const decoded = decodeBase64(encoded, decoding.mode);
    this.machine.budget -= 16 + (encoded.length >> 3);
    this.point(decoding.steps, decoded, 0, decoded.length);
    const isMatch = decoded.length > 0 && this.matchFrom(0, 0);
    this.point(steps, bytes, start, end);
    this.reach = reach;
    return isMatch;
  }

  private matchContent(content: Content, index: number, origin: number, cursor: number): boolean {
    const { length } = content.bytes;
    const first = origin + this.numberOf(content.skip ?? 0);
    const end = content.span === undefined ? this.end : Math.min(this.end, first + this.numberOf(content.span));
    if (Number.isNaN(first + end)) return false;
    let at = this.find(content, Math.max(first, content.endsWith ? this.end - length : 0, this.start), end);
    if (content.negated) return at < 0 && this.matchFrom(index + 1, cursor);
    for (; at >= 0 && this.machine.budget >= 0; at = this.find(content, at + 1, end)) {
      if (this.matchFrom(index + 1, at + length)) return true;
      if (!this.mayGainByRetry(index, true)) break;
    }
    return false;
  }

  private matchPcre(step: Step & { kind: 'pcre' }, index: number, origin: number, cursor: number): boolean {
    const { machine, bytes, end } = this;
    let at = machine.search(step.regex, bytes, origin, end, origin);
    if (step.negated) return at < 0 && this.matchFrom(index + 1, cursor);
    for (; at >= 0; at = machine.search(step.regex, bytes, origin, end, at + 1)) {
      if (this.matchFrom(index + 1, machine.matchEnd)) return true;
      if (!this.mayGainByRetry(index, false)) break;
    }
    return false;
  }

  /** Whether the steps after `index`, which failed, could succeed from another of its matches. */
  private mayGainByRetry(index: number, retryEndsLater: boolean): boolean {
    for (let next = index + 1; next < this.steps.length; next++) {
      const step = this.steps[next];
      const isSearch = (step.kind === 'content' || step.kind === 'pcre') && !step.negated;
      // A search with no upper bound has already tried every later place.
      if (step.relative) return !(retryEndsLater && isSearch && step.kind === 'content' && step.span === undefined);
      if (isSearch || step.kind === 'jump' || step.kind === 'extract' || step.kind === 'rewind') return false;
    }
    return false;
  }

  private find({ bytes: pattern, nocase }: Content, from: number, end: number): number {
    const { bytes } = this;
    const { length } = pattern;
    const last = end - length;
    const head = pattern[0];
    // Setting this bit folds a letter's case.
    const fold = nocase && (head - 97) >>> 0 < 26 ? 32 : 0;
    let compared = 0;
    let at = from;
    for (; at <= last; at++) {
      if ((bytes[at] | fold) !== head) continue;
      let same = 1;
      if (nocase) while (same < length && foldCase(bytes[at + same]) === pattern[same]) same++;
      else while (same < length && bytes[at + same] === pattern[same]) same++;
      compared += same;
      if (same === length) break;
    }
    this.machine.budget -= (compared + at - from) >> 3;
    return at <= last ? at : -1;
  }

  private numberOf(operand: Operand): number {
    return typeof operand === 'number' ? operand : Number(this.extracted.get(operand));
  }

  private read(field: NumberField, origin: number): Unsigned | undefined {
    const { bytes, end } = this;
    const at = origin + this.numberOf(field.offset);
    const size = this.numberOf(field.sizeBytes);
    const { base, bitmask } = field;
    if (!(at >= this.start && at + size <= end && size <= (base === undefined ? 8 : MAX_TEXT_BYTES))) return undefined;
    this.machine.budget -= 4 * size;
    this.fieldEnd = at + size;
    if (base === undefined) return masked(readBinary(bytes, at, size, field.littleEndian), bitmask);
    const read = readText(bytes.subarray(at, Math.min(end, at + (size || MAX_TEXT_BYTES))), base);
    if (read === undefined) return undefined;
    this.fieldEnd = at + read.sizeBytes;
    return masked(read.value, bitmask);
  }
}
