import { malformed, unsupported } from '../rules/skip.ts';
import { ANY_BYTE, NOT_NEWLINE, single, VERTICAL_SPACE } from './byte-sets.ts';
import { Reader } from './reader.ts';
import { type Anchor, fixedLength, type Look, type Node } from './syntax.ts';

const MAX_DEPTH: number = 100;
const MAX_COUNT: number = 65_535;
const ESCAPED_ANCHORS: Readonly<Record<string, Anchor>> = {
  A: 'start',
  G: 'start',
  z: 'end',
  Z: 'lastLineEnd',
  b: 'boundary',
  B: 'notBoundary',
};

const byte = (set: Uint8Array): Node => ({ kind: 'byte', set });
const CRLF: Node = { kind: 'sequence', items: [byte(single(13, false)), byte(single(10, false))] };
const LINE_BREAK: Node = {
  kind: 'look',
  look: 'atomic',
  body: { kind: 'choice', items: [CRLF, byte(VERTICAL_SPACE)] },
};

/** Parses PCRE syntax over bytes. */
export class Parser extends Reader {
  groups: number = 0;
  readonly referenced: Set<number> = new Set();
  readonly anchors: Set<Anchor> = new Set();
  private readonly names: Map<string, number> = new Map();
  /** The letters in force, as PCRE spells them inline, and E for a `$` that matches only at the very end. */
  private flags: string = '';
  private depth: number = 0;

  parse(flags: string): Node {
    this.flags = flags;
    const items = this.branches();
    if (this.at < this.source.length) malformed('a ) has no (');
    if ([...this.referenced].some((group) => group < 1 || group > this.groups)) malformed('a reference has no group');
    return choice(items);
  }

  private branches(): Node[] {
    const branches: Node[] = [];
    do {
      const items: Node[] = [];
      for (this.skipComments(); !'|)'.includes(this.source[this.at] ?? ')'); this.skipComments()) {
        const atom = this.atom();
        if (atom !== undefined) items.push(this.quantified(atom));
      }
      branches.push(items.length === 1 ? items[0] : { kind: 'sequence', items });
    } while (this.skip('|'));
    return branches;
  }

  private skipComments(): void {
    while (this.take(/\(\?#[^)]*\)/y) || (this.flags.includes('x') && this.take(/[\t-\r ]+|#[^\n]*/y)));
  }

  private quantified(body: Node): Node {
    this.skipComments();
    const match = this.take(/(?:([*+?])|\{(\d+)(,(\d*))?\})([?+]?)/y);
    if (match === null) return body;
    const [, symbol, least, comma, most, mode] = match;
    const min = symbol === undefined ? Number(least) : Number(symbol === '+');
    const isOpen = symbol === '*' || symbol === '+' || (comma !== undefined && most === '');
    const max = isOpen ? Number.POSITIVE_INFINITY : symbol === '?' ? 1 : Number(most ?? least);
    if (min > max || (isOpen ? min : max) > MAX_COUNT) malformed('a repeat count is out of range');
    const isLazy = (mode === '?') !== this.flags.includes('U');
    return { kind: 'repeat', body, min, max, greed: mode === '+' ? 'possessive' : isLazy ? 'lazy' : 'greedy' };
  }

  private atom(): Node | undefined {
    const { flags } = this;
    const char = this.source[this.at++];
    if (char === '(') return this.group();
    if (char === '[') return byte(this.byteClass(flags.includes('i')));
    if (char === '.') return byte(flags.includes('s') ? ANY_BYTE : NOT_NEWLINE);
    if (char === '^') return this.anchor(flags.includes('m') ? 'lineStart' : 'start');
    if (char === '$') return this.anchor(flags.includes('m') ? 'lineEnd' : flags.includes('E') ? 'end' : 'lastLineEnd');
    if (char === '\\') return this.afterBackslash();
    if ('*+?'.includes(char)) malformed(`a ${char} has nothing to repeat`);
    return byte(single(char.charCodeAt(0), flags.includes('i')));
  }

  private anchor(anchor: Anchor): Node {
    this.anchors.add(anchor);
    return { kind: 'anchor', anchor };
  }

  private afterBackslash(): Node {
    const anchor = this.take(/[AGzZbB]/y);
    if (anchor !== null) return this.anchor(ESCAPED_ANCHORS[anchor[0]]);
    if (this.skip('R')) return LINE_BREAK;
    if (this.skip('N')) return byte(NOT_NEWLINE);
    if (this.skip('C')) return byte(ANY_BYTE);
    const reference = this.take(/g(-?\d+)|[gk]\{(-?\w+)\}|k[<'](\w+)[>']/y);
    if (reference !== null) return this.reference(reference[1] ?? reference[2] ?? reference[3]);
    const digits = this.take(/[1-9]\d*/y)?.[0];
    if (digits !== undefined) {
      if (Number(digits) <= Math.max(9, this.groups)) return this.reference(digits);
      this.at -= digits.length;
    }
    const escaped = this.escaped();
    return byte(typeof escaped === 'number' ? single(escaped, this.flags.includes('i')) : escaped);
  }

  private reference(name: string): Node {
    const number = /^-?\d+$/.test(name) ? Number(name) : (this.names.get(name) ?? 0);
    const group = number < 0 ? this.groups + 1 + number : number;
    this.referenced.add(group);
    return { kind: 'reference', group, nocase: this.flags.includes('i') };
  }

  /** Undefined for one that only sets flags. */
  private group(): Node | undefined {
    const outerFlags = this.flags;
    const setting = this.take(/\?([imsxU]*)(?:-([imsxU]*))?([:)])/y);
    if (setting !== null) {
      const [, on, off = '', end] = setting;
      this.flags = [...new Set(outerFlags + on)].filter((flag) => !off.includes(flag)).join('');
      return end === ')' ? undefined : choice(this.groupBody(outerFlags));
    }
    const reference = this.take(/\?P=(\w+)\)/y);
    if (reference !== null) return this.reference(reference[1]);
    const opening = this.take(/\?(?:<?[=!]|>)/y)?.[0];
    if (opening !== undefined) {
      const look: Look = opening.endsWith('=') ? 'ahead' : opening.endsWith('!') ? 'notAhead' : 'atomic';
      const branches = this.groupBody(outerFlags);
      return { kind: 'look', look, body: choice(opening.includes('<') ? branches.map(behind) : branches) };
    }
    const name = this.take(/\?P?[<'](\w+)[>']/y)?.[1];
    if (name === undefined && this.take(/[?*]/y)) unsupported('pcre recursion, conditions and verbs');
    const group = ++this.groups;
    if (name !== undefined) this.names.set(name, group);
    return { kind: 'capture', group, body: choice(this.groupBody(outerFlags)) };
  }

  private groupBody(outerFlags: string): Node[] {
    if (++this.depth > MAX_DEPTH) malformed(`groups are nested over ${MAX_DEPTH} deep`);
    const branches = this.branches();
    if (!this.skip(')')) malformed('a ( is not closed');
    this.depth--;
    this.flags = outerFlags;
    return branches;
  }
}

function choice(items: Node[]): Node {
  return items.length === 1 ? items[0] : { kind: 'choice', items };
}

function behind(branch: Node): Node {
  const sizeBytes = fixedLength(branch);
  if (Number.isNaN(sizeBytes)) unsupported('pcre lookbehind of varying length');
  return { kind: 'sequence', items: [{ kind: 'back', sizeBytes }, branch] };
}
