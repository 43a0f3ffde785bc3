import { type Comparison, currentSteps, type Draft, type Keyword, type NumberField } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList, firstWord, integer, negation, operand } from './values.ts';

const MIN_OFFSET: number = -0x7fff_ffff;
const MAX_TEXT_BYTES: number = 23;
const BASES: Readonly<Record<string, number>> = { dec: 10, hex: 16, oct: 8 };
const COMMON_OPTIONS: readonly string[] = ['relative', 'big', 'little', 'string', 'bitmask', ...Object.keys(BASES)];

const COMPARISONS: ReadonlyMap<string, Comparison> = new Map<string, Comparison>([
  ['=', (left, right) => left === right],
  ['<', (left, right) => left < right],
  ['>', (left, right) => left > right],
  ['<=', (left, right) => left <= right],
  ['>=', (left, right) => left >= right],
  ['&', (left, right) => (left & right) !== 0n],
  ['^', (left, right) => (left ^ right) !== 0n],
]);

type Options = ReadonlyMap<string, string>;

function optionsOf(items: readonly string[], extras: readonly string[]): Options {
  const options = new Map(items.map(firstWord).map(([name, value]) => [name.toLowerCase(), value]));
  if (options.has('dce')) unsupported('DCE/RPC byte order');
  for (const name of options.keys()) {
    if (!COMMON_OPTIONS.includes(name) && !extras.includes(name)) malformed(`unknown option ${quote(name)}`);
  }
  if (options.has('big') && options.has('little')) malformed('it is both big and little');
  return options;
}

/** As in C, a leading 0 means octal. */
function unsigned64(text: string): bigint {
  if (!/^(?:0x[\da-f]{1,16}|\d{1,22})$/i.test(text)) malformed(`${quote(text)} is not an unsigned number`);
  return BigInt(/^0[0-7]+$/.test(text) ? `0o${text}` : text);
}

function fieldOf(size: string, offset: string, options: Options, draft: Draft, defaultBase: number): NumberField {
  const base = Object.keys(BASES).find((name) => options.has(name));
  const isText = options.has('string');
  if (base !== undefined && !isText) malformed(`${base} needs the option string`);
  const mask = options.get('bitmask');
  const textBase = base === undefined ? defaultBase : BASES[base];
  return {
    sizeBytes: operand(size, draft, 0, isText ? MAX_TEXT_BYTES : 8),
    offset: operand(offset, draft, MIN_OFFSET),
    littleEndian: options.has('little'),
    base: isText ? textBase : undefined,
    bitmask: mask === undefined ? 0n : unsigned64(mask) || malformed('the bitmask is 0'),
  };
}

function multiplierOf(options: Options): number {
  return integer(options.get('multiplier') ?? '1', 1, 0xffff);
}

function byteTest(text: string, draft: Draft): void {
  const [size, operator = '', value = '', offset = '', ...rest] = commaList(text);
  const options = optionsOf(rest, []);
  const [negated, symbol] = negation(operator);
  const compare = COMPARISONS.get(negated && symbol === '' ? '=' : symbol);
  if (compare === undefined) malformed(`unknown operator ${quote(operator)}`);
  currentSteps(draft).push({
    kind: 'test',
    field: fieldOf(size, offset, options, draft, 0),
    relative: options.has('relative'),
    compare: negated ? (left, right) => !compare(left, right) : compare,
    value: draft.extracted.has(value) ? value : unsigned64(value),
  });
}

function byteJump(text: string, draft: Draft): void {
  const [size, offset = '', ...rest] = commaList(text);
  const options = optionsOf(rest, ['multiplier', 'align', 'from_beginning', 'from_end', 'post_offset']);
  if (options.has('from_beginning') && options.has('from_end')) malformed('it is both from_beginning and from_end');
  currentSteps(draft).push({
    kind: 'jump',
    field: fieldOf(size, offset, options, draft, 0),
    relative: options.has('relative'),
    multiplier: multiplierOf(options),
    alignment: options.has('align') ? 4 : 1,
    from: options.has('from_beginning') ? 'start' : options.has('from_end') ? 'end' : 'here',
    after: operand(options.get('post_offset') ?? '0', draft, MIN_OFFSET),
  });
}

function byteExtract(text: string, draft: Draft): void {
  const [size, offset = '', name = '', ...rest] = commaList(text);
  const options = optionsOf(rest, ['multiplier', 'align']);
  if (!/^[a-z_][\w.-]*$/i.test(name)) malformed(`${quote(name)} is not a name`);
  currentSteps(draft).push({
    kind: 'extract',
    field: fieldOf(size, offset, options, draft, 10),
    relative: options.has('relative'),
    multiplier: multiplierOf(options),
    alignment: integer(options.get('align') ?? '1', 1, 4),
    name,
  });
  draft.extracted.add(name);
}

export const BYTE_KEYWORDS: Readonly<Record<string, Keyword>> = {
  byte_test: byteTest,
  byte_jump: byteJump,
  byte_extract: byteExtract,
};
