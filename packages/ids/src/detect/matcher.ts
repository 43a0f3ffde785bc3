import { foldCase } from '../regex/byte-sets.ts';
import { Machine } from '../regex/machine.ts';
import type { Content, Inspection, NumberField, Operand, Step } from '../rules/rule.ts';

/** The work that one rule may spend on one buffer. */
const BUDGET_STEPS: number = 1_000_000;
const MAX_U64: bigint = (1n << 64n) - 1n;

/** Runs a rule's steps over a buffer, and backtracks where a later step depends on where an earlier one matched. */
export class Matcher {
  /** After a match: how far into the bytes it went. */
  reach: number = 0;
  private readonly machine: Machine = new Machine();
  private readonly extracted: Map<string, bigint> = new Map();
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
    this.steps = steps;
    this.bytes = bytes;
    this.start = this.reach = start;
    this.end = end;
    this.machine.budget = BUDGET_STEPS;
    return this.matchFrom(0, start);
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
    if (step.kind === 'bsize') return step.accepts(this.end - this.start) && this.matchFrom(index + 1, cursor);
    if (step.kind === 'isdataat') {
      // As in Suricata, a relative position counts from 1 and an absolute one from 0.
      const hasData = origin + this.numberOf(step.at) + (step.relative ? 0 : 1) <= this.end;
      return hasData !== step.negated && this.matchFrom(index + 1, cursor);
    }
    const value = this.read(step.field, origin);
    if (value === undefined) return false;
    if (step.kind === 'test') {
      const other = typeof step.value === 'string' ? this.extracted.get(step.value) : step.value;
      return other !== undefined && step.compare(value, other) && this.matchFrom(index + 1, cursor);
    }
    const alignment = BigInt(step.alignment);
    const scaled = ((value * BigInt(step.multiplier) + alignment - 1n) / alignment) * alignment;
    if (step.kind === 'extract') {
      this.extracted.set(step.name, scaled);
      return this.matchFrom(index + 1, this.fieldEnd);
    }
    const from = step.from === 'here' ? this.fieldEnd : step.from === 'start' ? this.start : this.end;
    const target = from + Number(scaled) + this.numberOf(step.after);
    return target <= this.end && this.matchFrom(index + 1, Math.max(target, this.start));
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
      if (isSearch || step.kind === 'jump' || step.kind === 'extract') return false;
    }
    return false;
  }

  private find({ bytes: pattern, nocase }: Content, from: number, end: number): number {
    const { bytes } = this;
    const { length } = pattern;
    let compared = 0;
    let at = from;
    for (; at + length <= end; at++) {
      let same = 0;
      if (nocase) while (same < length && foldCase(bytes[at + same]) === pattern[same]) same++;
      else while (same < length && bytes[at + same] === pattern[same]) same++;
      compared += same + 1;
      if (same === length) break;
    }
    this.machine.budget -= compared >> 3;
    return at + length <= end ? at : -1;
  }

  private numberOf(operand: Operand): number {
    return typeof operand === 'number' ? operand : Number(this.extracted.get(operand));
  }

  private read(field: NumberField, origin: number): bigint | undefined {
    const at = origin + this.numberOf(field.offset);
    const size = this.numberOf(field.sizeBytes);
    const isText = field.base !== undefined;
    if (!(at >= this.start && at + size <= this.end && size <= (isText ? 23 : 8))) return undefined;
    this.machine.budget -= 4 * size;
    this.fieldEnd = at + size;
    let value: bigint | undefined = 0n;
    if (isText) value = this.readText(at, size === 0 ? Math.min(this.end, at + 23) : at + size, field.base);
    else {
      for (let byte = 0; byte < size; byte++) {
        value = (value << 8n) | BigInt(this.bytes[field.littleEndian ? at + size - 1 - byte : at + byte]);
      }
    }
    const { bitmask } = field;
    // Dividing by the mask's lowest bit drops its trailing zeros.
    return value === undefined || bitmask === 0n ? value : (value & bitmask) / (bitmask & -bitmask);
  }

  /** Reads as C's strtoull does. */
  private readText(from: number, end: number, givenBase: number): bigint | undefined {
    const text = String.fromCharCode(...this.bytes.subarray(from, end));
    const [lead, sign] = /^[\t-\r ]*([-+]?)/.exec(text) ?? ['', ''];
    const hasHexPrefix = givenBase % 16 === 0 && /^0x[\da-f]/i.test(text.slice(lead.length));
    const base = hasHexPrefix ? 16 : givenBase || (text[lead.length] === '0' ? 8 : 10);
    const digitsAt = lead.length + (hasHexPrefix ? 2 : 0);
    let value = 0n;
    let at = digitsAt;
    for (; at < text.length && Number.parseInt(text[at], base) >= 0; at++) {
      value = value * BigInt(base) + BigInt(Number.parseInt(text[at], base));
    }
    this.fieldEnd = from + at;
    return at === digitsAt || value > MAX_U64 ? undefined : (sign === '-' ? -value : value) & MAX_U64;
  }
}
