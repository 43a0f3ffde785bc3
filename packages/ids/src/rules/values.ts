import { Buffer } from 'node:buffer';
import type { Draft, Operand } from './rule.ts';
import { malformed, quote } from './skip.ts';

export const MAX_U32: number = 0xffff_ffff;

export type Names = Readonly<Record<string, number>>;

export function integer(text: string, min: number, max: number): number {
  const match = /^([-+]?)(0x[\da-f]+|\d+)$/i.exec(text.trim());
  const value = match === null ? Number.NaN : Number(match[2]) * (match[1] === '-' ? -1 : 1);
  return value >= min && value <= max ? value : malformed(`${quote(text)} is not a number from ${min} to ${max}`);
}

export function operand(text: string, draft: Draft, min: number, max: number = 0x7fff_ffff): Operand {
  if (!/^[a-z_]/i.test(text)) return integer(text, min, max);
  return draft.extracted.has(text) ? text : malformed(`no earlier byte_extract defines ${quote(text)}`);
}

export function named(names: Names, name: string): number {
  return Object.hasOwn(names, name) ? names[name] : malformed(`${quote(name)} is not known`);
}

export function withNumbers(text: string, names: Names): string {
  return text.replace(/\b[a-z]\w*/gi, (name) => String(named(names, name.toLowerCase())));
}

/** Reads `5`, `!5`, `<5`, `>=5`, `&3=1`, the closed range `1<=>5`, and `1<>5` and `1-5`, open unless that is `closed`. */
export function numberTest(text: string, max: number, closed?: '<>' | '-'): (value: number) => boolean {
  const masked = /^&\s*(\w+)\s*(!?)=\s*(\w+)$/.exec(text);
  if (masked !== null) {
    const [mask, bits] = [integer(masked[1], 0, max), integer(masked[3], 0, max)];
    return (value) => ((value & mask) >>> 0 === bits) === (masked[2] === '');
  }
  const range = /^(!?)\s*(\w+)\s*(<>|<=>|-)\s*(\w+)$/.exec(text);
  if (range !== null) {
    const margin = range[3] === '<=>' || range[3] === closed ? 0 : 1;
    const low = integer(range[2], 0, max) + margin;
    const high = integer(range[4], 0, max) - margin;
    const inside = range[1] === '';
    if (low > high) malformed(`the range ${quote(text)} is empty`);
    return (value) => (value >= low && value <= high) === inside;
  }
  const operator = /^[<>!=]?=?/.exec(text)?.[0] ?? '';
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

/** Reads `name value, name, ...`. */
export function namedOptions(text: string, known: readonly string[]): ReadonlyMap<string, string> {
  const options = new Map<string, string>();
  for (const [name, value] of text === '' ? [] : commaList(text).map(firstWord)) {
    if (!known.includes(name)) malformed(`unknown option ${quote(name)}`);
    options.set(name, value);
  }
  return options;
}

export function negation(text: string): [negated: boolean, rest: string] {
  return text.startsWith('!') ? [true, text.slice(1).trim()] : [false, text];
}

/** The first `char` from `from` on that no backslash escapes, or -1. */
export function unescapedIndex(text: string, char: string, from: number): number {
  for (let at = text.indexOf(char, from); at >= 0; at = text.indexOf(char, at + 1)) {
    let backslashes = 0;
    while (at - backslashes > from && text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return -1;
}

export function unquoted(text: string): string {
  return text.length >= 2 && text.startsWith('"') && text.endsWith('"') ? text.slice(1, -1) : text;
}

/** The UTF-8 bytes of a text, one in each character. */
export function utf8(text: string): string {
  return /[^ -~]/.test(text) ? Buffer.from(text).toString('latin1') : text;
}
