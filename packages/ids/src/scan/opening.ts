import type { Plan } from '../detect/rule-set.ts';
import { foldCase } from '../regex/byte-sets.ts';
import type { Regex } from '../regex/compiler.ts';
import type { Content, Operand, Step } from '../rules/rule.ts';
import { type Gate, gateOf, placeOf } from './gates.ts';

export const MAX_OPENER_BYTES: number = 12;
/** A shorter one is in nearly every segment. */
const MIN_OPENER_BYTES: number = 2;
const MAX_PREFIXES: number = 16;
const MAX_WALK_STEPS: number = 400;
const ALL: number = Number.POSITIVE_INFINITY;
const EMPTY_OPS: readonly string[] = ['save', 'copy', 'lineStart', 'boundary', 'notBoundary'];
const REPEAT_OPS: readonly string[] = ['greedy', 'lazy', 'possessive'];

/** When a stream rule can need bytes of earlier segments. */
export interface Opening {
  /** In lower case. Once one of these is seen, the rule may need all that follows. */
  readonly openers: readonly Uint8Array[];
  /** So many of the last bytes are always needed, beside those of an opener that the segment's end cuts. */
  readonly leadBytes: number;
  /** A message, or a stream, is needed from its start while it is shorter than this. */
  readonly headBytes: number;
  /** With a gate that holds, `gatedBytes` takes the place of `headBytes`. */
  readonly gate: Gate | undefined;
  readonly gatedBytes: number;
}

const NOTHING: Opening = { openers: [], leadBytes: 0, headBytes: 0, gate: undefined, gatedBytes: 0 };
const ALWAYS: Opening = { ...NOTHING, leadBytes: ALL };

export function openingOf({ steps, isPinned }: Plan): Opening {
  return isPinned ? pinnedOpening(steps) : freeOpening(steps);
}

function openerOf({ bytes }: Content): Uint8Array {
  return bytes.subarray(0, MAX_OPENER_BYTES).map(foldCase);
}

function most(operand: Operand | undefined, absent: number): number {
  return typeof operand === 'string' ? ALL : (operand ?? absent);
}

/** The rule counts from the start of a message, so it needs nothing before that. */
function pinnedOpening(steps: readonly Step[]): Opening {
  const extent = extentOf(steps);
  const gate = gateOf(steps);
  if (gate !== undefined) return { ...NOTHING, headBytes: gate.lastAt + gate.bytes.length, gate, gatedBytes: extent };
  for (const step of steps) {
    const place = placeOf(step, steps);
    if (place === undefined || place.bytes.length < MIN_OPENER_BYTES) continue;
    return { ...NOTHING, openers: [openerOf(step as Content)], headBytes: place.lastAt + place.bytes.length };
  }
  return { ...NOTHING, headBytes: extent };
}

/** No step reads further from the start than this. */
function extentOf(steps: readonly Step[]): number {
  let extent = 0;
  for (const step of steps) {
    let reach = ALL;
    if (step.kind === 'content' && !step.endsWith) reach = Math.max(0, most(step.skip, 0)) + most(step.span, ALL);
    else if (step.kind === 'isdataat') reach = most(step.at, 0) + 1;
    else if (step.kind === 'test')
      reach = Math.max(0, most(step.field.offset, 0)) + (most(step.field.sizeBytes, 0) || ALL);
    extent = step.relative ? extent + reach : Math.max(extent, reach);
  }
  return extent;
}

/** A match may start with any step that does not follow from another. */
function freeOpening(steps: readonly Step[]): Opening {
  const openers: Uint8Array[] = [];
  let leadBytes = 0;
  let hasCursor = false;
  for (const step of steps) {
    leadBytes += stepsBack(step);
    if (step.kind === 'rewind') hasCursor = false;
    else if (step.relative && hasCursor) continue;
    else if (step.kind === 'isdataat') leadBytes += most(step.at, 0) + 1;
    else if (step.kind === 'content' || step.kind === 'pcre') {
      openers.push(...(step.kind === 'content' ? [openerOf(step)] : prefixesOf(step.regex)));
      if (step.kind === 'content') leadBytes += Math.max(0, most(step.skip, 0));
      hasCursor ||= !step.negated;
    } else return ALWAYS;
  }
  return openers.some(({ length }) => length < MIN_OPENER_BYTES) ? ALWAYS : { ...NOTHING, openers, leadBytes };
}

/** How far before its cursor a step can look. */
function stepsBack(step: Step): number {
  const back = (operand: Operand | undefined): number => (typeof operand === 'number' ? Math.max(0, -operand) : 0);
  if (step.kind === 'content') return back(step.skip);
  if (step.kind === 'pcre')
    return step.regex.compiled.program.reduce((sum, { op, a }) => sum + (op === 'back' ? a : 0), 0);
  if (step.kind === 'jump') return step.from === 'here' ? back(step.field.offset) + back(step.after) : ALL;
  return 'field' in step ? back(step.field.offset) : 0;
}

/** The one byte of a set, but for its case. */
function soleByte(set: Uint8Array): number | undefined {
  const first = set.indexOf(1);
  const second = set.indexOf(1, first + 1);
  const isSole = first >= 0 && (second < 0 || (second === foldCase(first) && second === set.lastIndexOf(1)));
  return isSole ? foldCase(first) : undefined;
}

/** Every match starts with one of these, in lower case. */
function prefixesOf({ compiled: { program } }: Regex): Uint8Array[] {
  const prefixes: Uint8Array[] = [];
  const paths: [at: number, bytes: number[]][] = [[0, []]];
  for (let steps = 0, path = paths.pop(); path !== undefined; path = paths.pop()) {
    const [at, bytes] = path;
    const { op, set, a, b } = program[at];
    const isOpen = ++steps < MAX_WALK_STEPS && bytes.length < MAX_OPENER_BYTES;
    const byte = isOpen && (op === 'byte' || (REPEAT_OPS.includes(op) && a > 0)) ? soleByte(set) : undefined;
    if (byte !== undefined && op === 'byte') paths.push([at + 1, [...bytes, byte]]);
    else if (byte !== undefined) prefixes.push(Uint8Array.of(...bytes, byte));
    else if (isOpen && EMPTY_OPS.includes(op)) paths.push([at + 1, bytes]);
    else if (isOpen && op === 'jump') paths.push([a, bytes]);
    else if (isOpen && op === 'split' && prefixes.length + paths.length < MAX_PREFIXES)
      paths.push([a, bytes], [b, bytes]);
    else prefixes.push(Uint8Array.from(bytes));
  }
  return prefixes;
}
