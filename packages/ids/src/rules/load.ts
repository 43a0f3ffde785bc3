import type { OptionFile } from '@snf/runtime';
import { CLASSIFICATION, classesOf } from './classification.ts';
import { dialectOfFile } from './dialect.ts';
import type { Header } from './header.ts';
import { parseRule } from './parse-rule.ts';
import type { Dialect, Rule } from './rule.ts';
import { checkSharing } from './shared-keywords.ts';
import { MALFORMED, malformed, Skip } from './skip.ts';
import { MAX_RULE_CHARS, statementsOf } from './statements.ts';
import { Variables } from './variables.ts';

const MAX_CAUSES: number = 4;
const MAX_NAMED: number = 3;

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
  const classes = classesOf(files);

  const read = (text: string, place: string, ofFile: Dialect): void => {
    if (text.search(CLASSIFICATION) === 0) return;
    const definition = /^(?:ip|port)?var\s+(\w+)\s+([^\s#][^#]*)/i.exec(text);
    if (definition !== null) {
      variables.define(definition[1], definition[2]);
      headers.clear();
      return;
    }
    const rule = parseRule(text, variables, headers, ofFile);
    checkSharing(rule);
    const own = classes.size > 0 && classes.get(/[(;]\s*classtype\s*:\s*([\w-]+)/i.exec(text)?.[1].toLowerCase() ?? '');
    if (own) [rule.category, rule.classPriority] = own;
    const id = `${rule.gid}:${rule.sid}`;
    const earlier = kept.get(id);
    const isNewest = earlier === undefined || rule.rev > earlier.rule.rev;
    if (isNewest) kept.set(id, { rule, place });
    if (earlier === undefined) return;
    const [loser, winner] = isNewest ? [earlier.place, place] : [place, earlier.place];
    skipped.push({ place: loser, reason: 'duplicate sid', message: `sid ${rule.sid} is also at ${winner}` });
  };

  for (const file of files) {
    const ofFile = dialectOfFile(file.text);
    for (const { line, text } of statementsOf(file.text)) {
      const place = `${file.path}:${line}`;
      try {
        read(text ?? malformed(`it is longer than ${MAX_RULE_CHARS} characters`), place, ofFile);
      } catch (error) {
        if (!(error instanceof Skip)) throw error;
        const { reason, message } = error;
        skipped.push({ place, reason, message: reason === MALFORMED ? `malformed rule: ${message}` : message });
      }
    }
  }
  return { rules: Array.from(kept.values(), ({ rule }) => rule), skipped };
}

/** The total, the commonest causes and the first malformed rules; or else every skipped rule. */
export function describeSkips({ rules, skipped }: Loaded, listsAll: boolean): string[] {
  if (skipped.length === 0) return rules.length === 0 ? ['the rule files hold no rules'] : [];
  const total = `loaded ${rules.length} of ${rules.length + skipped.length} rules, skipped ${skipped.length}`;
  const lineOf = ({ place, message }: Skipped): string => `${place}: ${message}`;
  if (listsAll) return [total, ...skipped.map(lineOf)];
  const causes = new Map<string, { count: number; place: string }>();
  for (const { reason, place } of skipped) {
    const cause = causes.get(reason) ?? { count: 0, place };
    cause.count++;
    causes.set(reason, cause);
  }
  const commonest = [...causes].sort(([, a], [, b]) => b.count - a.count).slice(0, MAX_CAUSES);
  const others = commonest.reduce((left, [, { count }]) => left - count, skipped.length);
  const named = skipped.filter(({ reason }) => reason === MALFORMED).slice(0, MAX_NAMED);
  const hint = 'set the option listSkipped to see each skipped rule';
  return [
    total,
    ...commonest.map(([reason, { count, place }]) => `skipped ${count}: ${reason} (first at ${place})`),
    ...named.map(lineOf),
    ...(others > 0 ? [`skipped ${others} for other causes; ${hint}`] : []),
    ...(others === 0 && skipped.length > Math.max(named.length, causes.size) ? [hint] : []),
  ];
}
