import { Buffer } from 'node:buffer';
import { foldCase } from '../regex/byte-sets.ts';
import { Regex } from '../regex/compiler.ts';
import { bytesOf } from '../transforms/text.ts';
import type { AppBufferName } from './buffer-names.ts';
import { addSearch, addStep, currentSteps, inspectionOf, lastContent } from './draft.ts';
import type { Content, Draft, Keyword } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { viewOf } from './snort-buffers.ts';
import {
  commaList,
  firstWord,
  integer,
  MAX_U32,
  namedOptions,
  negation,
  numberTest,
  operand,
  unescapedIndex,
  unquoted,
  utf8,
} from './values.ts';

const MIN_OFFSET: number = -0x7fff_ffff;

/** The flags of a pcre that name its buffer. */
const FLAG_BUFFERS: Readonly<Record<string, AppBufferName>> = {
  ...{ U: 'http.uri', I: 'http.uri.raw', P: 'http.request_body', Q: 'http.response_body', H: 'http.header' },
  ...{ D: 'http.header.raw', M: 'http.method', C: 'http.cookie', K: 'http.cookie', S: 'http.stat_code' },
  ...{ Y: 'http.stat_msg', V: 'http.user_agent', W: 'http.host', Z: 'http.host.raw' },
};

/** Their case means nothing, so Suricata corrects that of a content. */
const HEX_BUFFERS: ReadonlySet<string> = new Set(['tls.cert_fingerprint', 'tls.cert_serial', 'ja3.hash', 'ja3s.hash']);

function contentBytes(text: string): Uint8Array {
  const plain = text.replace(
    /\\(.?)|\|([^|]*)(\|?)/gs,
    (_whole, escaped: string | undefined, digits: string, end: string) => {
      if (escaped !== undefined)
        return /[";:\\|]/.test(escaped) ? escaped : malformed(`unknown escape in ${quote(text)}`);
      const hex = digits.replace(/[\s,]/g, '');
      if (end === '' || hex.length % 2 !== 0 || /[^\da-f]/i.test(hex)) malformed(`bad hex bytes in ${quote(text)}`);
      return Buffer.from(hex, 'hex').toString('latin1');
    },
  );
  return plain === '' ? malformed('the pattern is empty') : bytesOf(plain);
}

function ignoreCase(content: Content): void {
  const { bytes } = content;
  content.nocase = true;
  for (let at = 0; at < bytes.length; at++) bytes[at] = foldCase(bytes[at]);
}

/** `pattern` is what stands between the quotes. */
export function contentOf(pattern: string, negated: boolean, nocase: boolean = false): Content {
  const content: Content = {
    kind: 'content',
    bytes: contentBytes(utf8(pattern)),
    negated,
    nocase,
    endsWith: false,
    isFastPattern: false,
    relative: undefined,
    skip: undefined,
    span: undefined,
  };
  if (nocase) ignoreCase(content);
  return content;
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
  nocase: (_value: string, draft: Draft): void => ignoreCase(lastContent(draft)),
  fast_pattern(value: string, draft: Draft): void {
    lastContent(draft).isFastPattern = true;
    // Snort 2 then leaves the content to its literal scan, which is caseless.
    if (value === 'only' && draft.rule.dialect === 'snort2') ignoreCase(lastContent(draft));
  },
  fast_pattern_offset: (_value: string, draft: Draft): void => void lastContent(draft),
  fast_pattern_length: (_value: string, draft: Draft): void => void lastContent(draft),
  rawbytes: (): void => {},
};

function content(value: string, draft: Draft): void {
  const [negated, text] = negation(value);
  const endAt = text.startsWith('"') ? unescapedIndex(text, '"', 1) : -1;
  if (endAt < 0) malformed('the pattern needs double quotes');
  addSearch(
    draft,
    contentOf(text.slice(1, endAt), negated, HEX_BUFFERS.has(draft.view.buffer) && draft.view.transforms.length === 0),
  );
  if (endAt === text.length - 1) return;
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
  // Captures go into variables that no keyword here reads, so they change no match.
  const expression = unquoted(quoted).replace(/(\/[a-z]*)(?:\s*,\s*(?:flow|pkt|alert)[:_][\w/.:-]+)+\s*$/i, '$1');
  const [isNegatedInside, text] = negation(expression);
  const startAt = text.startsWith('m') ? 2 : 1;
  const endAt = text.lastIndexOf(text[startAt - 1]);
  if (endAt < startAt || (startAt === 1 && text[0] !== '/')) malformed('expected "/EXPRESSION/FLAGS"');
  const flags = text.slice(endAt + 1);
  const [bufferFlag, extra] = flags.replace(/[ismxAEGRBO]/g, '');
  const buffer =
    bufferFlag === undefined ? undefined : (FLAG_BUFFERS[bufferFlag] ?? malformed(`unknown flag in ${quote(flags)}`));
  if (extra !== undefined && extra !== bufferFlag) malformed(`unknown flag or two buffers in ${quote(flags)}`);
  const regex = new Regex(utf8(text.slice(startAt, endAt)), flags.replace(/[^ismxAEG]/g, ''));
  const { rule } = draft;
  const relative = flags.includes('R');
  const ownSteps =
    buffer === undefined || buffer === draft.view.buffer
      ? undefined
      : inspectionOf(rule, viewOf(buffer, rule.dialect)).steps;
  const steps = ownSteps ?? (relative ? draft.latest : undefined);
  addSearch(draft, { kind: 'pcre', regex, negated: negated !== isNegatedInside, relative }, steps);
}

function isdataat(value: string, draft: Draft): void {
  const [negated, text] = negation(value);
  const [at, ...options] = commaList(text);
  const unknown = options.find((option) => option !== 'relative' && option !== 'rawbytes');
  if (unknown !== undefined) malformed(`unknown option ${quote(unknown)}`);
  const relative = options.includes('relative');
  const first = relative && draft.rule.dialect === 'suricata' ? 1 : 0;
  addStep(draft, { kind: 'isdataat', at: operand(at, draft, 0), first, negated, relative });
}

function bsize(value: string, draft: Draft): void {
  const steps = currentSteps(draft);
  if (draft.rule.inspections.some((one) => one.steps === steps && one.buffer === 'payload')) {
    unsupported('bsize of the payload');
  }
  // It does not depend on the cursor, and costs least.
  steps.unshift({ kind: 'bsize', accepts: numberTest(value, MAX_U32), relative: false });
}

function bufferlen(value: string, draft: Draft): void {
  const [range, option] = commaList(value);
  if (option !== undefined && option !== 'relative') malformed(`unknown option ${quote(option)}`);
  addStep(draft, { kind: 'bsize', accepts: numberTest(range, MAX_U32), relative: option !== undefined });
}

/** Shannon's, in bits a byte. */
function entropyOf(bytes: Uint8Array): number {
  const counts = new Uint32Array(256);
  for (const byte of bytes) counts[byte]++;
  return counts.reduce(
    (sum, count) => (count === 0 ? sum : sum - (count / bytes.length) * Math.log2(count / bytes.length)),
    0,
  );
}

function entropy(value: string, draft: Draft): void {
  const options = namedOptions(value, ['bytes', 'offset', 'value']);
  const offset = integer(options.get('offset') ?? '0', 0, MAX_U32);
  const size = integer(options.get('bytes') ?? '0', 0, MAX_U32) || MAX_U32;
  const scaled = (bits: number | string): number => Math.round(Number(bits) * 1e9);
  const range = options.get('value') ?? malformed('it needs the option value');
  const test = numberTest(
    range.replace(/[\d.]+/g, (bits) => String(scaled(bits))),
    scaled(8),
  );
  const accepts = (bytes: Uint8Array): boolean =>
    offset < bytes.length && test(scaled(entropyOf(bytes.subarray(offset, offset + size))));
  addStep(draft, { kind: 'measure', accepts, relative: false });
}

export const CONTENT_KEYWORDS: Readonly<Record<string, Keyword>> = {
  ...MODIFIERS,
  content,
  pcre,
  isdataat,
  bsize,
  bufferlen,
  entropy,
};
