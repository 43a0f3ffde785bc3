import type { Draft, Operand } from './rule.ts';
import { malformed, quote } from './skip.ts';

export const MAX_U32: number = 0xffff_ffff;

export function integer(text: string, min: number, max: number): number {
  const match = /^([-+]?)(0x[\da-f]+|\d+)$/i.exec(text.trim());
  const value = match === null ? Number.NaN : Number(match[2]) * (match[1] === '-' ? -1 : 1);
  return value >= min && value <= max ? value : malformed(`${quote(text)} is not a number from ${min} to ${max}`);
}

export function operand(text: string, draft: Draft, min: number, max: number = 0x7fff_ffff): Operand {
  if (!/^[a-z_]/i.test(text)) return integer(text, min, max);
  return draft.extracted.has(text) ? text : malformed(`no earlier byte_extract defines ${quote(text)}`);
}

/** Reads `5`, `!5`, `<5`, `>=5`, the open ranges `1<>5` and `1-5`, and the closed range `1<=>5`. */
export function numberTest(text: string, max: number): (value: number) => boolean {
  const range = /^(!?)\s*(\w+)\s*(<>|<=>|-)\s*(\w+)$/.exec(text);
  if (range !== null) {
    const margin = range[3] === '<=>' ? 0 : 1;
    const low = integer(range[2], 0, max) + margin;
    const high = integer(range[4], 0, max) - margin;
    const inside = range[1] === '';
    if (low > high) malformed(`the range ${quote(text)} is empty`);
    return (value) => (value >= low && value <= high) === inside;
  }
  const operator = /^(?:[<>!]=?|=)?/.exec(text)?.[0] ?? '';
  const bound = integer(text.slice(operator.length), 0, max);
  if (operator === '<') return (value) => value < bound;
  if (operator === '<=') return (value) => value <= bound;
  if (operator === '>') return (value) => value > bound;
  if (operator === '>=') return (value) => value >= bound;
  return operator.startsWith('!') ? (value) => value !== bound : (value) => value === bound;
}

export function commaList(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}

/** Splits `name value` at the first white space. */
export function firstWord(text: string): [string, string] {
  const at = text.search(/\s/);
  return at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at).trim()];
}

export function negation(text: string): [negated: boolean, rest: string] {
  return text.startsWith('!') ? [true, text.slice(1).trim()] : [false, text];
}

/** The first `char` from `from` on that no backslash escapes, or -1. */
export function unescapedIndex(text: string, char: string, from: number): number {
  for (let at = from; at < text.length; at++) {
    if (text[at] === char) return at;
    if (text[at] === '\\') at++;
  }
  return -1;
}

export function unquoted(text: string): string {
  return text.length >= 2 && text.startsWith('"') && text.endsWith('"') ? text.slice(1, -1) : text;
}

/** The UTF-8 bytes of a text, one in each character. */
export function utf8(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('');
}
