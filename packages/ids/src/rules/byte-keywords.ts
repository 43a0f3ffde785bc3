import { narrow } from '../detect/numbers.ts';
import { addStep } from './draft.ts';
import type { Arithmetic, Comparison, Draft, Keyword, NumberField, Unsigned } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList, firstWord, integer, negation, operand } from './values.ts';

const MIN_OFFSET: number = -0x7fff_ffff;
const MAX_TEXT_BYTES: number = 23;
const BASES: Readonly<Record<string, number>> = { dec: 10, hex: 16, oct: 8 };
const COMMON_OPTIONS: readonly string[] = ['relative', 'big', 'little', 'string', 'bitmask', ...Object.keys(BASES)];

const COMPARISONS: readonly Comparison[] = ['=', '<', '>', '<=', '>=', '&', '^'];
const OPERATORS: readonly Arithmetic[] = ['+', '-', '*', '/', '<<', '>>'];

type Options = ReadonlyMap<string, string>;

function optionsOf(items: readonly string[], extras: readonly string[]): Options {
  const options = new Map(items.map(firstWord).map(([name, value]) => [name.toLowerCase(), value]));
  const order = options.get('endian') ?? '';
  const base = options.get('string') ?? '';
  // byte_math spells these as `endian little` and `string hex`.
  for (const name of [order, base]) if (name !== '') options.set(name, '');
  if (options.has('dce')) unsupported('DCE/RPC byte order');
  for (const name of options.keys()) {
    if (!COMMON_OPTIONS.includes(name) && !extras.includes(name)) malformed(`unknown option ${quote(name)}`);
  }
  if (options.has('big') && options.has('little')) malformed('it is both big and little');
  return options;
}

/** As in C, a leading 0 means octal. */
function unsigned64(text: string): Unsigned {
  if (!/^(?:0x[\da-f]{1,16}|\d{1,22})$/i.test(text)) malformed(`${quote(text)} is not an unsigned number`);
  return narrow(BigInt(/^0[0-7]+$/.test(text) ? `0o${text}` : text));
}

function fieldOf(size: string, offset: string, options: Options, draft: Draft, defaultBase: number): NumberField {
  const base = Object.keys(BASES).find((name) => options.has(name));
  const isText = options.has('string');
  if (base !== undefined && !isText) malformed(`${base} needs the option string`);
  const mask = options.get('bitmask');
  const textBase = base === undefined ? (draft.rule.dialect === 'suricata' ? defaultBase : 10) : BASES[base];
  return {
    sizeBytes: operand(size, draft, 0, isText ? MAX_TEXT_BYTES : 8),
    offset: operand(offset, draft, MIN_OFFSET),
    littleEndian: options.has('little'),
    base: isText ? textBase : undefined,
    bitmask: mask === undefined ? 0 : unsigned64(mask) || malformed('the bitmask is 0'),
  };
}

function multiplierOf(options: Options): number {
  return integer(options.get('multiplier') ?? '1', 1, 0xffff);
}

function valueFrom(text: string, draft: Draft): Unsigned | string {
  return draft.extracted.has(text) ? text : unsigned64(text);
}

function nameOf(text: string): string {
  return /^[a-z_][\w.-]*$/i.test(text) ? text : malformed(`${quote(text)} is not a name`);
}

function byteTest(text: string, draft: Draft): void {
  const [size, operator = '', value = '', offset = '', ...rest] = commaList(text);
  const options = optionsOf(rest, []);
  const [negated, symbol] = negation(operator);
  const wanted = negated && symbol === '' ? '=' : symbol;
  addStep(draft, {
    kind: 'test',
    field: fieldOf(size, offset, options, draft, 0),
    relative: options.has('relative'),
    comparison: COMPARISONS.find((one) => one === wanted) ?? malformed(`unknown operator ${quote(operator)}`),
    negated,
    value: valueFrom(value, draft),
  });
}

function byteJump(text: string, draft: Draft): void {
  const [size, offset = '', ...rest] = commaList(text);
  const options = optionsOf(rest, ['multiplier', 'align', 'from_beginning', 'from_end', 'post_offset']);
  if (options.has('from_beginning') && options.has('from_end')) malformed('it is both from_beginning and from_end');
  addStep(draft, {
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
  addStep(draft, {
    kind: 'extract',
    field: fieldOf(size, offset, options, draft, 10),
    relative: options.has('relative'),
    multiplier: multiplierOf(options),
    alignment: integer(options.get('align') ?? '1', 1, 4),
    name: nameOf(name),
  });
  draft.extracted.add(name);
}

function byteMath(text: string, draft: Draft): void {
  const options = optionsOf(commaList(text), ['bytes', 'offset', 'oper', 'rvalue', 'result', 'endian']);
  const given = (name: string): string => options.get(name) ?? malformed(`it needs the option ${name}`);
  const field = fieldOf(given('bytes'), given('offset'), options, draft, 10);
  // Suricata masks the result, and Snort what it reads.
  const isSuricata = draft.rule.dialect === 'suricata';
  addStep(draft, {
    kind: 'math',
    field: isSuricata ? { ...field, bitmask: 0 } : field,
    relative: options.has('relative'),
    operator: OPERATORS.find((one) => one === given('oper')) ?? malformed(`unknown operator ${quote(given('oper'))}`),
    value: valueFrom(given('rvalue'), draft),
    bitmask: isSuricata ? field.bitmask : 0,
    movesCursor: isSuricata,
    name: nameOf(given('result')),
  });
  draft.extracted.add(given('result'));
}

export const BYTE_KEYWORDS: Readonly<Record<string, Keyword>> = {
  byte_test: byteTest,
  byte_jump: byteJump,
  byte_extract: byteExtract,
  byte_math: byteMath,
};
