import type { OptionFile } from '@snf/runtime';
import type { Header } from './header.ts';
import { parseRule } from './parse-rule.ts';
import type { Rule } from './rule.ts';
import { MALFORMED, malformed, Skip } from './skip.ts';
import { MAX_RULE_CHARS, statementsOf } from './statements.ts';
import { Variables } from './variables.ts';

const MAX_NAMED: number = 100;

export interface Skipped {
  readonly place: string;
  readonly reason: string;
  readonly message: string;
}

export interface Loaded {
  readonly rules: readonly Rule[];
  readonly skipped: readonly Skipped[];
}

export function loadRules(files: readonly OptionFile[], vars: Readonly<Record<string, unknown>>): Loaded {
  const variables = new Variables(vars);
  const headers = new Map<string, Header>();
  const kept = new Map<string, { rule: Rule; place: string }>();
  const skipped: Skipped[] = [];

  const read = (text: string, place: string): void => {
    const definition = /^(?:ip|port)?var\s+(\w+)\s+([^\s#][^#]*)/i.exec(text);
    if (definition !== null) {
      variables.define(definition[1], definition[2]);
      headers.clear();
      return;
    }
    const rule = parseRule(text, variables, headers);
    const id = `${rule.gid}:${rule.sid}`;
    const earlier = kept.get(id);
    const isNewest = earlier === undefined || rule.rev > earlier.rule.rev;
    if (isNewest) kept.set(id, { rule, place });
    if (earlier === undefined) return;
    const [loser, winner] = isNewest ? [earlier.place, place] : [place, earlier.place];
    skipped.push({ place: loser, reason: 'duplicate sid', message: `sid ${rule.sid} is also at ${winner}` });
  };

  for (const file of files) {
    for (const { line, text } of statementsOf(file.text)) {
      const place = `${file.path}:${line}`;
      try {
        read(text ?? malformed(`it is longer than ${MAX_RULE_CHARS} characters`), place);
      } catch (error) {
        if (!(error instanceof Skip)) throw error;
        const { reason, message } = error;
        skipped.push({ place, reason, message: reason === MALFORMED ? `malformed rule: ${message}` : message });
      }
    }
  }
  return { rules: Array.from(kept.values(), ({ rule }) => rule), skipped };
}

/** A line for the total, one for each cause, and one for each malformed rule. */
export function describeSkips({ rules, skipped }: Loaded): string[] {
  if (skipped.length === 0) return rules.length === 0 ? ['the rule files hold no rules'] : [];
  const causes = new Map<string, { count: number; place: string }>();
  for (const { reason, place } of skipped) {
    const cause = causes.get(reason) ?? { count: 0, place };
    cause.count++;
    causes.set(reason, cause);
  }
  const broken = skipped.filter(({ reason }) => reason === MALFORMED);
  return [
    `loaded ${rules.length} of ${rules.length + skipped.length} rules, skipped ${skipped.length}`,
    ...[...causes]
      .sort(([, a], [, b]) => b.count - a.count)
      .map(([reason, { count, place }]) => `skipped ${count}: ${reason} (first at ${place})`),
    ...broken.slice(0, MAX_NAMED).map(({ place, message }) => `${place}: ${message}`),
    ...(broken.length > MAX_NAMED ? [`and ${broken.length - MAX_NAMED} more malformed rules`] : []),
  ];
}
