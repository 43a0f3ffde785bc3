import { Header } from './header.ts';
import { keywordOf } from './keywords.ts';
import { type Draft, type Rule, Situation } from './rule.ts';
import { MALFORMED, malformed, quote, Skip, unsupported } from './skip.ts';
import { unescapedIndex } from './values.ts';
import { splitOutsideBrackets, type Variables } from './variables.ts';

const MAX_OPTIONS: number = 256;
const ACTIONS: ReadonlyMap<string, Rule['action']> = new Map([
  ['alert', 'alert'],
  ['pass', 'pass'],
  ['drop', 'drop'],
  ['block', 'drop'],
  ['sdrop', 'drop'],
]);
const OTHER_ACTIONS: RegExp = /^(?:reject(?:src|dst|both)?|log|react|rewrite|config|activate|dynamic)$/;
const TAKES_NO_VALUE: RegExp = /^(?:nocase|startswith|endswith|rawbytes|sameip|noalert|pkt_data|raw_data)$/;

/** An option ends at a semicolon that is neither escaped nor inside its first pair of quotes. */
function optionEnd(body: string, from: number): number {
  const next = (at: number): number => {
    const endAt = unescapedIndex(body, ';', at);
    return endAt < 0 ? body.length : endAt;
  };
  const endAt = next(from);
  const opening = /^[^:"]*:[\s!]*"/.exec(body.slice(from, endAt));
  if (opening === null) return endAt;
  const closeAt = unescapedIndex(body, '"', from + opening[0].length);
  if (closeAt >= 0 && closeAt < endAt) return endAt;
  if (closeAt < 0 || !/^\s*(?:[,;]|$)/.test(body.slice(closeAt + 1))) malformed('a quote is not closed');
  return next(closeAt);
}

function optionsOf(body: string): [name: string, value: string][] {
  const options: [string, string][] = [];
  for (let at = 0; at < body.length; ) {
    const endAt = optionEnd(body, at);
    const option = body.slice(at, endAt).trim();
    const colonAt = option.includes(':') ? option.indexOf(':') : option.length;
    if (option !== '') options.push([option.slice(0, colonAt).trim().toLowerCase(), option.slice(colonAt + 1).trim()]);
    if (options.length > MAX_OPTIONS) malformed(`it has more than ${MAX_OPTIONS} options`);
    at = endAt + 1;
  }
  return options;
}

function apply(name: string, value: string, draft: Draft): void {
  const keyword = keywordOf(name);
  try {
    if (value !== '' && TAKES_NO_VALUE.test(name)) malformed('it takes no value');
    // Without this, a forgotten semicolon would make the next option part of a text that nothing reads.
    if (/^(?:msg|classtype|reference|metadata)$/.test(name) && /\s(?:content|pcre):\s*!?"./.test(value)) {
      malformed('a semicolon is missing after it');
    }
    keyword(value, draft);
  } catch (error) {
    if (error instanceof Skip && error.reason === MALFORMED) malformed(`${name}: ${error.message}`);
    throw error;
  }
}

function finish(rule: Rule): Rule {
  const { inspections } = rule;
  if (inspections.some(({ buffer }) => buffer !== 'payload')) {
    if (rule.scope === 'stream') malformed('it inspects a packet header, in a rule for streams only');
    rule.scope = 'packet';
  }
  if (inspections.length === 0) rule.scope = 'packet';
  rule.isHeaderOnly &&= inspections.length === 0 && rule.packetTests.length === 0;
  if (rule.isHeaderOnly && !rule.header.negatesAddresses) rule.situation |= Situation.firstOfDirection;
  return rule;
}

/** Throws a `Skip` unless all of the rule can be applied. Rules with the same header share it through `headers`. */
export function parseRule(text: string, variables: Variables, headers: Map<string, Header>): Rule {
  const openAt = text.indexOf('(');
  if (openAt < 0 || !text.endsWith(')')) malformed('expected a header, then options in parentheses');
  const [first = '', ...words] = splitOutsideBrackets(text.slice(0, openAt), /\s/).filter((word) => word !== '');
  const action = first.toLowerCase();
  if (OTHER_ACTIONS.test(action)) unsupported(`action ${action}`);
  if (!ACTIONS.has(action)) malformed(`${quote(first)} is not an action`);
  const options = optionsOf(text.slice(openAt + 1, -1));
  if (options.filter(([name]) => name === 'sid').length !== 1) malformed('it needs exactly one sid');
  if (words.length === 0) unsupported('built-in events');

  const key = words.join(' ');
  const header = headers.get(key) ?? new Header(words, variables);
  headers.set(key, header);
  const protocol = words[0].toLowerCase();
  const rule: Rule = {
    action: ACTIONS.get(action) ?? 'alert',
    rejects: undefined,
    header,
    dialect: 'suricata',
    appProtocols: undefined,
    services: [],
    spansTransaction: false,
    metadata: '',
    target: undefined,
    gid: 1,
    sid: 0,
    rev: 0,
    message: '',
    category: '',
    classPriority: 3,
    priority: undefined,
    alerts: action !== 'sdrop' && action !== 'pass',
    situation: 0,
    scope: protocol === 'tcp-pkt' ? 'packet' : protocol === 'tcp-stream' ? 'stream' : 'either',
    isHeaderOnly: true,
    packetTests: [],
    inspections: [],
    threshold: undefined,
    hostBits: [],
    bitTests: [],
    bitChanges: [],
    appTests: [],
    protocolTests: [],
    flowTests: [],
    counterChanges: [],
  };
  const draft: Draft = { rule, buffer: 'payload', extracted: new Set() };
  for (const [name, value] of options) apply(name, value, draft);
  if (draft.buffer !== 'payload' && !rule.inspections.some(({ buffer }) => buffer === draft.buffer)) {
    malformed(`nothing inspects ${draft.buffer}`);
  }
  return finish(rule);
}
