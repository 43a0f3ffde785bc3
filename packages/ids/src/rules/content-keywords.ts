import { foldCase } from '../regex/byte-sets.ts';
import { Regex } from '../regex/compiler.ts';
import { type Content, currentSteps, type Draft, type Keyword } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList, firstWord, MAX_U32, negation, numberTest, operand, unescapedIndex, utf8 } from './values.ts';

const MIN_OFFSET: number = -0x7fff_ffff;

function contentBytes(text: string): Uint8Array {
  const bytes: number[] = [];
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '|') {
      const endAt = text.indexOf('|', at + 1);
      const hex = text.slice(at + 1, endAt).replace(/[\s,]/g, '');
      if (endAt < 0 || hex.length % 2 !== 0 || /[^\da-f]/i.test(hex)) malformed(`bad hex bytes in ${quote(text)}`);
      for (let digit = 0; digit < hex.length; digit += 2) bytes.push(Number.parseInt(hex.slice(digit, digit + 2), 16));
      at = endAt;
      continue;
    }
    if (text[at] === '\\' && !'";:\\|'.includes(text[++at])) malformed(`unknown escape in ${quote(text)}`);
    bytes.push(text.charCodeAt(at));
  }
  return bytes.length > 0 ? Uint8Array.from(bytes) : malformed('the pattern is empty');
}

function lastContent(draft: Draft): Content {
  return currentSteps(draft).findLast((step) => step.kind === 'content') ?? malformed('no content comes before it');
}

function position(member: 'skip' | 'span', relative: boolean): Keyword {
  return (value, draft) => {
    const content = lastContent(draft);
    if (content.relative === !relative) malformed('offset, depth and startswith do not mix with distance and within');
    if (content[member] !== undefined) malformed('it is given twice for one content');
    const least = member === 'span' ? content.bytes.length : relative ? MIN_OFFSET : 0;
    content[member] = operand(value, draft, least);
    content.relative = relative;
  };
}

const MODIFIERS: Readonly<Record<string, Keyword>> = {
  offset: position('skip', false),
  depth: position('span', false),
  distance: position('skip', true),
  within: position('span', true),
  startswith(_value: string, draft: Draft): void {
    MODIFIERS.offset('0', draft);
    MODIFIERS.depth(String(lastContent(draft).bytes.length), draft);
  },
  endswith(_value: string, draft: Draft): void {
    lastContent(draft).endsWith = true;
  },
  nocase(_value: string, draft: Draft): void {
    const content = lastContent(draft);
    content.nocase = true;
    content.bytes.set(content.bytes.map(foldCase));
  },
  fast_pattern(_value: string, draft: Draft): void {
    lastContent(draft).isFastPattern = true;
  },
  fast_pattern_offset: (_value: string, draft: Draft): void => void lastContent(draft),
  fast_pattern_length: (_value: string, draft: Draft): void => void lastContent(draft),
  rawbytes: (): void => {},
};

function content(value: string, draft: Draft): void {
  const [negated, text] = negation(value);
  const endAt = text.startsWith('"') ? unescapedIndex(text, '"', 1) : -1;
  if (endAt < 0) malformed('the pattern needs double quotes');
  currentSteps(draft).push({
    kind: 'content',
    bytes: contentBytes(utf8(text.slice(1, endAt))),
    negated,
    nocase: false,
    endsWith: false,
    isFastPattern: false,
    relative: undefined,
    skip: undefined,
    span: undefined,
  });
  // Snort 3 lists the modifiers after commas.
  const [stray, ...modifiers] = commaList(text.slice(endAt + 1));
  if (stray !== '') malformed(`${quote(stray)} follows the pattern`);
  for (const [name, argument] of modifiers.map(firstWord)) {
    if (!/^\w{1,32}$/.test(name)) malformed(`${quote(name)} is not a modifier`);
    if (!Object.hasOwn(MODIFIERS, name)) unsupported(`content modifier ${name}`);
    MODIFIERS[name](argument, draft);
  }
}

function pcre(value: string, draft: Draft): void {
  const [negated, quoted] = negation(value);
  if (!quoted.startsWith('"') || !quoted.endsWith('"')) malformed('the expression needs double quotes');
  const [isNegatedInside, text] = negation(quoted.slice(1, -1));
  const startAt = text.startsWith('m') ? 2 : 1;
  const endAt = text.lastIndexOf(text[startAt - 1]);
  if (endAt < startAt || (startAt === 1 && text[0] !== '/')) malformed('expected "/EXPRESSION/FLAGS"');
  const flags = text.slice(endAt + 1);
  if (/,\s*(?:flow|pkt|alert)[:_]/.test(flags)) unsupported('pcre capture into variables');
  if (/[UIPQHDMCSYVWKZ]/.test(flags)) unsupported('HTTP buffers');
  if (/[^ismxAEGRBO]/.test(flags)) malformed(`unknown flag in ${quote(flags)}`);
  const regex = new Regex(utf8(text.slice(startAt, endAt)), flags);
  currentSteps(draft).push({
    kind: 'pcre',
    regex,
    negated: negated !== isNegatedInside,
    relative: flags.includes('R'),
  });
}

function isdataat(value: string, draft: Draft): void {
  const [negated, text] = negation(value);
  const [at, ...options] = commaList(text);
  const unknown = options.find((option) => option !== 'relative' && option !== 'rawbytes');
  if (unknown !== undefined) malformed(`unknown option ${quote(unknown)}`);
  const relative = options.includes('relative');
  currentSteps(draft).push({ kind: 'isdataat', at: operand(at, draft, 0), negated, relative });
}

function bsize(value: string, draft: Draft): void {
  if (draft.buffer === 'payload') unsupported('bsize of the payload');
  currentSteps(draft).push({ kind: 'bsize', accepts: numberTest(value, MAX_U32), relative: false });
}

export const CONTENT_KEYWORDS: Readonly<Record<string, Keyword>> = { ...MODIFIERS, content, pcre, isdataat, bsize };
