import { AddressSet, type Verdict } from '@snf/runtime';
import { parsePorts, parseProtocol } from '../options.ts';
import { hasPorts } from '../ports.ts';
import type { Rule } from './rules.ts';

export const RULE_FORM: string =
  'accept|drop|reject [PROTOCOL...] [from CIDR...] [source-port PORT...] [to CIDR...] [port PORT...]';

const VERDICTS: ReadonlyMap<string, Verdict> = new Map([
  ['accept', 'forward'],
  ['drop', 'drop'],
  ['reject', 'reject'],
]);

/** In their order, so that pf's `from A port P to B` cannot be taken for a rule about B's port. */
const KEYWORDS: readonly string[] = ['from', 'source-port', 'to', 'port'];

export function parseRule(text: string, index: number): Rule {
  const [action = '', ...words] = text.toLowerCase().match(/[^\s,]+/g) ?? [];
  const verdict = VERDICTS.get(action);
  if (verdict === undefined) {
    const hint = /^[\d:]|^(tcp|udp)\b/.test(action) ? '; in --set and in [ ], a comma ends a rule, so use spaces' : '';
    throw new Error(`it must start with accept, drop or reject${hint}`);
  }
  const [protocolNames, from, sourcePorts, to, ports] = clausesOf(words);
  const protocols = protocolNames?.map(parseProtocol);
  const portless = protocolNames?.find((name) => !hasPorts(parseProtocol(name)));
  if (portless !== undefined && (ports ?? sourcePorts)) throw new Error(`the protocol ${portless} has no ports`);
  const rule: Rule = {
    index,
    verdict,
    protocols,
    from: from && new AddressSet(from),
    sourcePorts: sourcePorts?.map(parsePorts),
    to: to && new AddressSet(to),
    ports: ports?.map(parsePorts),
  };
  if (from && to && !from.some((src) => to.some((dst) => src.includes(':') === dst.includes(':')))) {
    throw new Error('"from" and "to" are of different IP versions, so no packet can match');
  }
  return rule;
}

/** The protocols, and then the values after each keyword. Undefined where there are none, or just `any`. */
function clausesOf(words: readonly string[]): (string[] | undefined)[] {
  const clauses: string[][] = [[]];
  for (const [at, word] of words.entries()) {
    const place = KEYWORDS.indexOf(word) + 1;
    if (place === 0) {
      // A misspelt keyword would otherwise be called a bad address or port.
      const isStray = clauses.length > 1 && word !== 'any' && /^[a-z][a-z_-]*$/.test(word);
      if (isStray) throw new Error(`"${word}" is no keyword, address or port number; a rule is ${RULE_FORM}`);
      clauses[clauses.length - 1].push(word);
    } else if (place < clauses.length) {
      throw new Error(`"${word}" is repeated or out of order; a rule is ${RULE_FORM}`);
    } else if (at + 1 === words.length || KEYWORDS.includes(words[at + 1])) {
      throw new Error(`"${word}" needs a value, or "any"`);
    } else clauses[place] = [];
  }
  return Array.from(clauses, (values: string[] = []) => {
    if (values.length > 1 && values.includes('any')) throw new Error('"any" cannot stand beside other values');
    return values.length === 0 || values[0] === 'any' ? undefined : values;
  });
}
