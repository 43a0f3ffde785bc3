import { type Draft, type Keyword, Situation } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList } from './values.ts';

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

export const FLOW_KEYWORDS: Readonly<Record<string, Keyword>> = { flow, flowbits };
