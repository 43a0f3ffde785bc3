import { APP_KEYWORDS } from './app-keywords.ts';
import { BUFFER_KEYWORDS } from './buffer-keywords.ts';
import { BYTE_KEYWORDS } from './byte-keywords.ts';
import { CHECKSUM_KEYWORDS } from './checksum-keywords.ts';
import { CLASSTYPES, SNORT_CLASSTYPES } from './classtypes.ts';
import { CONTENT_KEYWORDS } from './content-keywords.ts';
import { FLOW_KEYWORDS } from './flow-keywords.ts';
import { PACKET_KEYWORDS } from './packet-keywords.ts';
import { checkRequirements } from './requires.ts';
import type { Keyword } from './rule.ts';
import { SHARED_KEYWORDS } from './shared-keywords.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { TRANSFORM_KEYWORDS } from './transform-keywords.ts';
import { integer, MAX_U32, unquoted } from './values.ts';

const ignored: Keyword = () => {};

function identifier(member: 'sid' | 'gid' | 'rev' | 'priority', min: number, max: number): Keyword {
  return (value, { rule }) => {
    rule[member] = integer(unquoted(value), min, max);
  };
}

const DESCRIPTIVE_KEYWORDS: Readonly<Record<string, Keyword>> = {
  sid: identifier('sid', 1, MAX_U32),
  gid: identifier('gid', 0, MAX_U32),
  rev: identifier('rev', 0, MAX_U32),
  priority: identifier('priority', 0, MAX_U32),
  msg(value, { rule }): void {
    if (value.startsWith('"') && unquoted(value) === value) malformed('text follows the closing quote');
    rule.message = unquoted(value).replace(/\\([;:"\\])/g, '$1');
  },
  classtype(value, { rule }): void {
    const name = value.toLowerCase();
    [rule.category, rule.classPriority] = CLASSTYPES.get(name) ??
      SNORT_CLASSTYPES.get(name) ?? ['Unknown Classtype', 3];
  },
  noalert(_value, { rule }): void {
    rule.alerts = false;
  },
  alert(_value, { rule }): void {
    rule.alerts = true;
  },
  metadata(value, { rule }): void {
    rule.metadata = rule.metadata === '' ? value : `${rule.metadata}, ${value}`;
  },
  target(value, { rule }): void {
    if (!/^(?:src|de?st)_ip$/.test(value)) malformed(`${quote(value)} is not src_ip or dest_ip`);
    rule.target = value === 'src_ip' ? value : 'dest_ip';
  },
  requires: (value) => checkRequirements(value, (name) => KEYWORDS.has(name)),
  reference: ignored,
  rem: ignored,
  prefilter: ignored,
  // These ask for packets or certificates to be logged, and change no match.
  tag: ignored,
  logto: ignored,
  session: ignored,
  'tls.store': ignored,
};

const KEYWORDS: ReadonlyMap<string, Keyword> = new Map(
  [
    DESCRIPTIVE_KEYWORDS,
    CONTENT_KEYWORDS,
    BYTE_KEYWORDS,
    PACKET_KEYWORDS,
    CHECKSUM_KEYWORDS,
    FLOW_KEYWORDS,
    SHARED_KEYWORDS,
    BUFFER_KEYWORDS,
    TRANSFORM_KEYWORDS,
    APP_KEYWORDS,
  ].flatMap(Object.entries),
);

export function keywordOf(name: string): Keyword {
  const keyword = KEYWORDS.get(name);
  if (keyword !== undefined) return keyword;
  if (!/^[a-z][\w.-]{0,63}$/.test(name)) malformed(`${quote(name)} is not a keyword`);
  return unsupported(`keyword ${name}`);
}
