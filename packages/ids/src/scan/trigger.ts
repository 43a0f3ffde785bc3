import type { Plan } from '../detect/rule-set.ts';
import { foldCase } from '../regex/byte-sets.ts';
import type { Content } from '../rules/rule.ts';
import type { Literal } from './automaton.ts';
import { type Gate, gateOf } from './gates.ts';

/** Of a pattern that only nominates its rule. More would add states and little selectivity. */
const MAX_TRIGGER_BYTES: number = 16;
/** So many different bytes seldom come by chance. */
const RARE_VARIETY: number = 4;

/** What nominates a rule. With neither, it is always evaluated. */
export interface Trigger {
  readonly literal?: Literal;
  readonly gate?: Gate;
}

function varietyOf(bytes: Uint8Array): number {
  return new Set(bytes).size;
}

/** The most varied stretch of a pattern. */
function stretchOf(bytes: Uint8Array): Uint8Array {
  let best = bytes.subarray(-MAX_TRIGGER_BYTES);
  for (let at = 0; at + MAX_TRIGGER_BYTES < bytes.length; at += MAX_TRIGGER_BYTES / 2) {
    const other = bytes.subarray(at, at + MAX_TRIGGER_BYTES);
    if (varietyOf(other) > varietyOf(best)) best = other;
  }
  return best;
}

/** Patterns that only nominate are caseless, so that one scan finds them all. */
export function triggerOf({ steps, isLiteral }: Plan, id: number): Trigger {
  const contents = steps.filter((step): step is Content => step.kind === 'content' && !step.negated);
  if (contents.length === 0) return {};
  if (isLiteral) return { literal: { id, bytes: contents[0].bytes, nocase: contents[0].nocase } };
  const chosen = contents.find(({ isFastPattern, bytes }) => isFastPattern && bytes.length >= RARE_VARIETY);
  const best = chosen ?? contents.reduce((a, b) => (varietyOf(b.bytes) > varietyOf(a.bytes) ? b : a));
  const gate = gateOf(steps);
  const isGateAsGood = gate?.bytes === best.bytes || varietyOf(best.bytes) < RARE_VARIETY;
  if (gate !== undefined && isGateAsGood) return { gate };
  return { literal: { id, bytes: stretchOf(best.bytes).map(foldCase), nocase: true } };
}
