import { malformed, unsupported } from '../rules/skip.ts';
import { ESCAPED_SETS, inverse, POSIX_SETS, withBothCases } from './byte-sets.ts';
import type { ByteSet } from './syntax.ts';

const CONTROLS: Readonly<Record<string, number>> = { a: 7, b: 8, t: 9, n: 10, f: 12, r: 13, e: 27 };

/** Reads the parts of an expression that stand for one byte. */
export class Reader {
  protected readonly source: string;
  protected at: number = 0;

  constructor(source: string) {
    // \Q...\E becomes hex escapes, so that nothing else need know of it.
    this.source = source.replace(/\\Q(.*?)(?:\\E|$)|\\E|\\./gs, (whole, quoted: string | undefined) => {
      if (quoted === undefined) return whole === '\\E' ? '' : whole;
      return quoted.replace(/./gs, (char) => `\\x{${char.charCodeAt(0).toString(16)}}`);
    });
  }

  protected skip(text: string): boolean {
    const isNext = this.source.startsWith(text, this.at);
    if (isNext) this.at += text.length;
    return isNext;
  }

  /** `pattern` is sticky. */
  protected take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.source);
    if (match !== null) this.at += match[0].length;
    return match;
  }

  /** After a backslash. */
  protected escaped(): number | ByteSet {
    const hex = this.take(/x(?:\{([\da-fA-F]+)\}|([\da-fA-F]{0,2}))/y);
    const octal = hex === null ? this.take(/([0-7]{1,3})|o\{([0-7]+)\}/y) : null;
    const digits = hex ?? octal;
    if (digits !== null) {
      const byte = Number.parseInt(`0${digits[1] ?? digits[2]}`, hex === null ? 8 : 16);
      return byte < 256 ? byte : malformed('an escape is larger than a byte');
    }
    const control = this.take(/c([ -~])/y);
    if (control !== null) return control[1].toUpperCase().charCodeAt(0) ^ 64;
    const char = this.source[this.at++] ?? malformed('it ends with a backslash');
    if (!/[a-z]/i.test(char)) return char.charCodeAt(0);
    return ESCAPED_SETS.get(char) ?? CONTROLS[char] ?? unsupported(`pcre escape \\${char}`);
  }

  /** After an opening bracket. */
  protected byteClass(nocase: boolean): ByteSet {
    const negated = this.skip('^');
    const set = new Uint8Array(256);
    const add = (member: number | ByteSet): void => {
      if (typeof member === 'number') set[member] = 1;
      else for (let byte = 0; byte < 256; byte++) set[byte] |= member[byte];
    };
    do {
      const first = this.classMember(nocase);
      const last = typeof first === 'number' && this.take(/-(?!\])/y) ? this.classMember(nocase) : undefined;
      if (typeof first === 'number' && typeof last === 'number') {
        if (first > last) malformed('a range in a class descends');
        set.fill(1, first, last + 1);
      } else for (const member of last === undefined ? [first] : [first, '-'.charCodeAt(0), last]) add(member);
    } while (!this.skip(']'));
    const members = nocase ? withBothCases(set) : set;
    return negated ? inverse(members) : members;
  }

  private classMember(nocase: boolean): number | ByteSet {
    if (this.at >= this.source.length) malformed('a [ is not closed');
    const posix = this.take(/\[:(\^?)([a-z]+):\]/y);
    if (posix === null) return this.skip('\\') ? this.escaped() : this.source.charCodeAt(this.at++);
    const set = POSIX_SETS.get(posix[2]) ?? malformed('unknown POSIX class');
    return posix[1] === '' ? set : inverse(nocase ? withBothCases(set) : set);
  }
}
