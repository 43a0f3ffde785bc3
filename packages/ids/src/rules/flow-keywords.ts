import { type Draft, type FlowFacts, type Keyword, Situation } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList, integer, MAX_U32, numberTest } from './values.ts';

const SITUATIONS: ReadonlyMap<string, number> = new Map([
  ['to_server', Situation.toServer],
  ['from_client', Situation.toServer],
  ['to_client', Situation.toClient],
  ['from_server', Situation.toClient],
  ['established', Situation.established],
  ['not_established', Situation.notEstablished],
  ['only_frag', Situation.reassembled],
  ['no_frag', Situation.notReassembled],
  ['stateless', 0],
]);

const OPPOSITES: readonly number[] = [
  Situation.toServer | Situation.toClient,
  Situation.established | Situation.notEstablished,
  Situation.reassembled | Situation.notReassembled,
];

/** The signs of a difference that each comparison accepts. */
const SIGNS: ReadonlyMap<string, readonly number[]> = new Map([
  ['<', [-1]],
  ['<=', [-1, 0]],
  ['==', [0]],
  ['!=', [-1, 1]],
  ['>=', [0, 1]],
  ['>', [1]],
]);

function flow(value: string, { rule }: Draft): void {
  for (const option of commaList(value.toLowerCase())) {
    if (option === 'only_stream' || option === 'no_stream') {
      const scope = option === 'only_stream' ? 'stream' : 'packet';
      if (rule.scope !== 'either' && rule.scope !== scope) malformed(`${option} contradicts the rest of the rule`);
      rule.scope = scope;
    } else rule.situation |= SITUATIONS.get(option) ?? malformed(`unknown option ${quote(option)}`);
  }
  if (OPPOSITES.some((pair) => (rule.situation & pair) === pair)) malformed('its options contradict each other');
  rule.isHeaderOnly = false;
}

function flowbits(value: string, { rule }: Draft): void {
  // A third item is a Snort 2 group, which only the unsupported commands use.
  const [command, expression = ''] = commaList(value);
  if (command === 'noalert') {
    rule.alerts = false;
    return;
  }
  if (command === 'setx' || command === 'reset') unsupported('flowbits groups');
  const names = expression.split(/[|&]/).map((name) => name.trim());
  const isEither = expression.includes('|');
  if (names.some((name) => !/^\S{1,256}$/.test(name)) || (isEither && expression.includes('&'))) {
    malformed(`${quote(expression)} is not a name or a list of names`);
  }
  if (commaList(value).length > 2 && (expression === 'all' || expression === 'any')) unsupported('flowbits groups');
  if (command === 'isset' || command === 'isnotset') {
    rule.bitTests.push({ names, wanted: command === 'isset', needsAll: !isEither });
    rule.situation |= Situation.inFlow;
  } else if ((command === 'set' || command === 'unset' || command === 'toggle') && !isEither) {
    for (const name of names) rule.bitChanges.push({ name, change: command });
  } else malformed(`${quote(value)} is not a command`);
  if (command !== 'set') rule.isHeaderOnly = false;
}

function flowint(value: string, { rule }: Draft): void {
  const [name, operator = '', text = '', extra] = commaList(value);
  if (!/^[a-z_][\w./-]{0,255}$/i.test(name) || extra !== undefined) malformed('expected NAME, OPERATOR[, VALUE]');
  rule.isHeaderOnly = false;
  rule.situation |= Situation.inFlow;
  if (/^(?:isset|(?:is)?notset)$/.test(operator)) {
    const wanted = operator === 'isset';
    rule.flowTests.push((flow) => (flow.counter(name) !== undefined) === wanted);
    return;
  }
  const operand = /^[a-z_]/i.test(text) ? text : integer(text, 0, MAX_U32);
  if (operator === '=' || operator === '+' || operator === '-') {
    rule.counterChanges.push({ name, operator, operand });
    return;
  }
  const signs = SIGNS.get(operator) ?? malformed(`unknown operator ${quote(operator)}`);
  rule.flowTests.push((flow) => {
    const other = typeof operand === 'number' ? operand : (flow.counter(operand) ?? 0);
    return signs.includes(Math.sign((flow.counter(name) ?? Number.NaN) - other));
  });
}

/** Suricata and Snort 2 write `server,<,5`, and Snort 3 `<5,to_client`. */
function streamSize(value: string, { rule }: Draft): void {
  const items = commaList(value);
  const [whose = 'either', range] = /^[a-z]/.test(value) ? [items[0], items.slice(1).join('')] : [items[1], items[0]];
  const accepts = numberTest(range, MAX_U32);
  const test = (flow: FlowFacts, sender: 'client' | 'server'): boolean => {
    const size = flow.streamSize(sender);
    return size >= 0 && accepts(size);
  };
  if (whose === 'client' || whose === 'to_server') rule.flowTests.push((flow) => test(flow, 'client'));
  else if (whose === 'server' || whose === 'to_client') rule.flowTests.push((flow) => test(flow, 'server'));
  else if (whose === 'both') rule.flowTests.push((flow) => test(flow, 'client') && test(flow, 'server'));
  else if (whose === 'either') rule.flowTests.push((flow) => test(flow, 'client') || test(flow, 'server'));
  else malformed(`${quote(whose)} is not client, server, both or either`);
  rule.isHeaderOnly = false;
  rule.situation |= Situation.inFlow;
}

export const FLOW_KEYWORDS: Readonly<Record<string, Keyword>> = { flow, flowbits, flowint, stream_size: streamSize };
