import { settleAppNeeds } from './app-needs.ts';
import { isAppBuffer } from './buffer-names.ts';
import { dialectOf, type Option } from './dialect.ts';
import { draftOf } from './draft.ts';
import { Header } from './header.ts';
import { keywordOf } from './keywords.ts';
import { type Dialect, type Draft, type Rule, Situation } from './rule.ts';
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
const REJECTS: ReadonlyMap<string, Rule['rejects']> = new Map([
  ['reject', 'source'],
  ['rejectsrc', 'source'],
  ['rejectdst', 'destination'],
  ['rejectboth', 'both'],
]);
const OTHER_ACTIONS: RegExp = /^(?:log|react|rewrite|config|activate|dynamic)$/;
const TAKES_NO_VALUE: ReadonlySet<string> = new Set([
  'nocase',
  'startswith',
  'endswith',
  'rawbytes',
  'sameip',
  'noalert',
]);
const FREE_TEXTS: ReadonlySet<string> = new Set(['msg', 'classtype', 'reference', 'metadata']);
const NO_SERVICES: readonly string[] = [];
const OPENING_QUOTE: RegExp = /[^:";]*:[\s!]*"/y;

/** An option ends at a semicolon that is neither escaped nor inside its first pair of quotes. */
function optionEnd(body: string, from: number): number {
  const endAt = semicolonAt(body, from);
  OPENING_QUOTE.lastIndex = from;
  if (!OPENING_QUOTE.test(body)) return endAt;
  const closeAt = unescapedIndex(body, '"', OPENING_QUOTE.lastIndex);
  if (closeAt >= 0 && closeAt < endAt) return endAt;
  if (closeAt < 0 || !/^\s*(?:[,;]|$)/.test(body.slice(closeAt + 1))) malformed('a quote is not closed');
  return semicolonAt(body, closeAt);
}

function semicolonAt(body: string, from: number): number {
  const at = unescapedIndex(body, ';', from);
  return at < 0 ? body.length : at;
}

function optionsOf(body: string): Option[] {
  const options: Option[] = [];
  for (let at = 0; at < body.length; ) {
    const endAt = optionEnd(body, at);
    const option = body.slice(at, endAt).trim();
    const colonAt = option.indexOf(':');
    if (colonAt >= 0) options.push([option.slice(0, colonAt).trim().toLowerCase(), option.slice(colonAt + 1).trim()]);
    else if (option !== '') options.push([option.toLowerCase(), '']);
    if (options.length > MAX_OPTIONS) malformed(`it has more than ${MAX_OPTIONS} options`);
    at = endAt + 1;
  }
  return options;
}

function wordsOf(header: string): string[] {
  return (header.includes('[') ? splitOutsideBrackets(header, /\s/) : header.split(/\s+/)).filter(
    (word) => word !== '',
  );
}

function apply(name: string, value: string, draft: Draft): void {
  const keyword = keywordOf(name);
  try {
    if (value !== '' && TAKES_NO_VALUE.has(name)) malformed('it takes no value');
    // Without this, a forgotten semicolon would make the next option part of a text that nothing reads.
    if (FREE_TEXTS.has(name) && /\s(?:content|pcre):\s*!?"./.test(value)) {
      malformed('a semicolon is missing after it');
    }
    keyword(value, draft);
  } catch (error) {
    if (error instanceof Skip && error.reason === MALFORMED) malformed(`${name}: ${error.message}`);
    throw error;
  }
}

/** Snort inspects an empty payload too, where a rule that only asks for no data matches. */
function testSizeOfPacket(rule: Rule): void {
  const [{ buffer, steps }, other] = rule.inspections;
  const limits = steps.map((step) => (step.kind === 'isdataat' && step.negated ? Number(step.at) : Number.NaN));
  const maxBytes = Math.min(...limits);
  if (buffer !== 'payload' || other !== undefined || rule.scope === 'stream' || Number.isNaN(maxBytes)) return;
  rule.inspections.pop();
  rule.packetTests.push((packet) => !packet.isFragment && packet.payloadLength <= maxBytes);
}

function finish({ rule, view, open }: Draft): Rule {
  const { inspections } = rule;
  if (view.buffer !== 'payload' && open === undefined && rule.dialect === 'suricata') {
    malformed(`nothing inspects ${view.buffer}`);
  }
  for (const { absent, steps, buffer } of inspections) {
    if (absent !== undefined && (absent === 'only') !== (steps.length === 0)) {
      malformed(`absent on ${buffer} takes or_else if, and only if, other options inspect it`);
    }
  }
  // A modifier can have moved away all that one held.
  inspections.splice(
    0,
    Infinity,
    ...inspections.filter(({ steps, absent }) => steps.length > 0 || absent !== undefined),
  );
  if (rule.dialect !== 'suricata' && inspections.length > 0) testSizeOfPacket(rule);
  settleAppNeeds(rule);
  if (inspections.some(({ buffer }) => buffer !== 'payload' && !isAppBuffer(buffer))) {
    if (rule.scope === 'stream') malformed('it inspects a packet header, in a rule for streams only');
    rule.scope = 'packet';
  }
  if (!inspections.some(({ buffer }) => buffer === 'payload')) rule.scope = 'packet';
  const testsProtocol = rule.appProtocols !== undefined || rule.protocolTests.length > 0;
  rule.isHeaderOnly &&= inspections.length === 0 && rule.packetTests.length === 0 && !testsProtocol;
  if (rule.isHeaderOnly && !rule.header.negatesAddresses) rule.situation |= Situation.firstOfDirection;
  return rule;
}

/** Throws a `Skip` unless all of the rule can be applied. Rules with the same header share it through `headers`. */
export function parseRule(text: string, variables: Variables, headers: Map<string, Header>, ofFile: Dialect): Rule {
  const openAt = text.indexOf('(');
  if (openAt < 0 || !text.endsWith(')')) malformed('expected a header, then options in parentheses');
  const [first = '', ...words] = wordsOf(text.slice(0, openAt));
  const action = first.toLowerCase();
  if (OTHER_ACTIONS.test(action)) unsupported(`action ${action}`);
  if (!ACTIONS.has(action) && !REJECTS.has(action)) malformed(`${quote(first)} is not an action`);
  const options = optionsOf(text.slice(openAt + 1, -1));
  if (options.filter(([name]) => name === 'sid').length !== 1) malformed('it needs exactly one sid');
  if (words.length === 0) unsupported('built-in events');

  const dialect = dialectOf(words, options, ofFile);
  const key = `${dialect} ${words.join(' ')}`;
  const header = headers.get(key) ?? new Header(words, variables, dialect);
  headers.set(key, header);
  const protocol = words[0].toLowerCase();
  const rule: Rule = {
    action: ACTIONS.get(action) ?? 'drop',
    rejects: REJECTS.get(action),
    header,
    dialect,
    appProtocols: header.appProtocols,
    services: NO_SERVICES,
    spansTransaction: header.spansTransaction,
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
  const draft = draftOf(rule);
  for (const [name, value] of options) apply(name, value, draft);
  return finish(draft);
}
