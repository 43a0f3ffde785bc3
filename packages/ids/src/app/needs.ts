import type { Sender } from '@snf/protocols';
import { APP_BUFFERS, APP_NUMBERS, type AppBufferName, type AppNumberName } from '../rules/buffer-names.ts';
import type { Content, Inspection, Rule, Step } from '../rules/rule.ts';
import { textOf } from './bytes.ts';

/** Of a content, the last bytes that are looked for to tell whether its rule can match a body yet. */
export const PROBE_BYTES: number = 32;

/** The parts of a transaction, in the order in which they come. The second of TLS is the certificates. */
export enum Stage {
  clientHead,
  clientBody,
  serverHead,
  serverBody,
}

export function headOf(sender: Sender): Stage {
  return sender === 'client' ? Stage.clientHead : Stage.serverHead;
}

export function bodyOf(sender: Sender): Stage {
  return sender === 'client' ? Stage.clientBody : Stage.serverBody;
}

export type NumberName = AppNumberName | 'body.size';

export interface BufferNeed {
  readonly kind: 'buffer';
  readonly stage: Stage;
  readonly name: AppBufferName;
  readonly inspection: Inspection;
  /** It reads numbers that later needs may use. */
  readonly extracts: boolean;
}

/** One on a buffer that comes in pieces. */
export interface BodyNeed extends Omit<BufferNeed, 'kind' | 'extracts'> {
  readonly kind: 'body';
  /** What a match in the bytes so far tells: `now`, that the whole window matches; else nothing, until that closes. */
  readonly judged: 'now' | 'atClose' | 'atEnd';
  /** It counts from the start of the body, so only the first window can match. */
  readonly isPinned: boolean;
  /** In lower case. A window that matches has them all. */
  readonly probes: readonly string[];
  /** A new match must have one of the probes in its new bytes. */
  readonly isOnlyContents: boolean;
}

export interface NumberNeed {
  readonly kind: 'number';
  readonly stage: Stage;
  readonly name: NumberName;
  readonly accepts: (value: number) => boolean;
}

/** One of the things that a transaction must have for a rule to match. */
export type Need = BufferNeed | BodyNeed | NumberNeed;

const BODIES: readonly string[] = ['http.request_body', 'http.response_body', 'file.data'];
const IN_SECOND_STAGE: RegExp = /^(file\.|tls\.(cert|subjectaltname))|_body$/;

export function isWanted(step: Step): step is Content {
  return step.kind === 'content' && !step.negated;
}

function stageOf(name: string, owner: Sender | 'either', sender: Sender): Stage {
  return (IN_SECOND_STAGE.test(name) ? bodyOf : headOf)(owner === 'either' ? sender : owner);
}

/** Whether a step that succeeds on some bytes does the same on any that start with them. */
function isSettled(step: Step, index: number, steps: readonly Step[]): boolean {
  switch (step.kind) {
    case 'content':
    case 'isdataat':
      return !step.negated;
    case 'pcre':
      if (step.negated || step.regex.dependsOnEnd) return false;
      return !steps.slice(index + 1).some(({ relative }) => relative);
    case 'test':
    case 'extract':
    case 'math':
      return step.field.sizeBytes !== 0;
    case 'jump':
      return step.field.sizeBytes !== 0 && step.from !== 'end';
    default:
      return step.kind === 'rewind';
  }
}

function countsFromStart(step: Step, index: number): boolean {
  if ((step.relative && index > 0) || step.kind === 'rewind') return false;
  if (step.kind === 'content') return step.span !== undefined;
  return step.kind === 'pcre' ? step.regex.matchesOnlyAtStart : step.kind !== 'isdataat' || step.negated;
}

function bodyNeeds(stage: Stage, name: AppBufferName, whole: Inspection): Need[] {
  const isPlain = whole.transforms.length === 0 && whole.absent === undefined;
  // The size is that of the body, not of a window.
  const sizes = whole.steps.flatMap((step): Need[] =>
    isPlain && step.kind === 'bsize' && !step.relative
      ? [{ kind: 'number', stage, name: 'body.size', accepts: step.accepts }]
      : [],
  );
  const steps = isPlain ? whole.steps.filter(({ kind, relative }) => kind !== 'bsize' || relative) : whole.steps;
  if (steps.length === 0 && sizes.length > 0) return sizes;
  const wanted = steps.filter(isWanted);
  const searches = steps.some((step) => (step.kind === 'content' || step.kind === 'pcre') && !step.negated);
  const isEarly = isPlain && steps.every(isSettled);
  const need: BodyNeed = {
    kind: 'body',
    stage,
    name,
    inspection: { ...whole, steps },
    judged: wanted.some(({ endsWith }) => endsWith) ? 'atEnd' : isEarly ? 'now' : 'atClose',
    isPinned: !searches || steps.some(countsFromStart),
    probes: isPlain ? wanted.map(({ bytes }) => textOf(bytes.subarray(-PROBE_BYTES)).toLowerCase()) : [],
    isOnlyContents: steps.length > 0 && wanted.length === steps.length,
  };
  return [need, ...sizes];
}

/** By stage. `sender` is the end whose buffer is meant where both have one. */
export function needsOf({ inspections, appTests }: Rule, sender: Sender): Need[] {
  const buffers = inspections.flatMap((inspection): Need[] => {
    if (!Object.hasOwn(APP_BUFFERS, inspection.buffer)) return [];
    const name = inspection.buffer as AppBufferName;
    const stage = stageOf(name, inspection.sender ?? APP_BUFFERS[name].sender, sender);
    const extracts = inspection.steps.some(({ kind }) => kind === 'extract' || kind === 'math');
    if (!BODIES.includes(name)) return [{ kind: 'buffer', stage, name, inspection, extracts }];
    return bodyNeeds(stage, name === 'http.response_body' ? 'file.data' : name, inspection);
  });
  const numbers = appTests.map(
    ({ field, accepts }): Need => ({
      kind: 'number',
      stage: stageOf(field, APP_NUMBERS[field].sender, sender),
      name: field,
      accepts,
    }),
  );
  return [...numbers, ...buffers].sort((a, b) => a.stage - b.stage);
}
