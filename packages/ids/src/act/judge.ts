import type { SharedContext, Value } from '@snf/runtime';
import type { HostBit, Threshold } from '../rules/shared-keywords.ts';
import { addMatch, currentTally, type Ruling } from './threshold.ts';
import { withinBounds } from './within-bounds.ts';

/** One thing to do on a shared key, for the packet's match with this number. */
export type Step = { readonly match: number } & (
  | { readonly kind: 'bit'; readonly bit: HostBit }
  | { readonly kind: 'count'; readonly rule: string; readonly threshold: Threshold; readonly port: number | undefined }
  /** Last. With `holds` it is on the flow's key, and a drop is for the rest of the flow. */
  | { readonly kind: 'act'; readonly alert: Value | undefined; readonly drops: boolean; readonly holds: boolean }
  | { readonly kind: 'askDropped' }
);

export type Share = { readonly isFirst: boolean; readonly steps: Step[] };

/** The ids's `processShared`: it finishes the matches that depend on other flows. */
export class Judge {
  /** A match can span several keys. A packet's shares run back to back, and the first one empties this. */
  private readonly rulings: Map<number, Ruling> = new Map();

  process({ isFirst, steps }: Share, ctx: SharedContext): 'forward' | 'drop' {
    const { rulings } = this;
    if (isFirst) rulings.clear();
    let drops = false;
    for (const step of steps) {
      const ruling = rulings.get(step.match) ?? 'alert';
      if (ruling === 'none') continue;
      if (step.kind === 'askDropped') drops ||= ctx.get('dropped') === true;
      else if (step.kind === 'bit') {
        if (!applyBit(ctx, step.bit)) rulings.set(step.match, 'none');
      } else if (step.kind === 'count') {
        const tally = currentTally(ctx.get(step.rule), step.threshold, ctx.nowUs);
        rulings.set(step.match, addMatch(tally, step.threshold, step.port));
        ctx.put(step.rule, tally);
      } else {
        if (ruling === 'alert' && step.alert !== undefined)
          withinBounds(ctx, 'tooManyAlerts', () => ctx.emit(step.alert));
        if (step.holds) ctx.put('dropped', true);
        drops ||= step.drops;
      }
    }
    return drops ? 'drop' : 'forward';
  }
}

/** Returns false for a test that fails. A bit is kept as the time at which it expires. */
function applyBit(ctx: SharedContext, { command, name, lifeUs }: HostBit): boolean {
  const key = `bit ${name}`;
  const isSet = ctx.nowUs < (ctx.get(key) ?? 0);
  if (command === 'isset' || command === 'isnotset') return isSet === (command === 'isset');
  if (command === 'set' || (command === 'toggle' && !isSet)) ctx.put(key, ctx.nowUs + lifeUs);
  else ctx.delete(key);
  return true;
}
