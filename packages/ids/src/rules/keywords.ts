import { BUFFERS, type PacketBufferName } from '../detect/buffers.ts';
import { BYTE_KEYWORDS } from './byte-keywords.ts';
import { CLASSTYPES } from './classtypes.ts';
import { CONTENT_KEYWORDS } from './content-keywords.ts';
import { FLOW_KEYWORDS } from './flow-keywords.ts';
import { PACKET_KEYWORDS } from './packet-keywords.ts';
import type { Keyword } from './rule.ts';
import { SHARED_KEYWORDS } from './shared-keywords.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { integer, MAX_U32, unquoted } from './values.ts';

const ignored: Keyword = () => {};

function identifier(member: 'sid' | 'gid' | 'rev' | 'priority', min: number, max: number): Keyword {
  return (value, { rule }) => {
    rule[member] = integer(unquoted(value), min, max);
  };
}

function select(buffer: PacketBufferName): Keyword {
  return (_value, draft) => {
    draft.buffer = buffer;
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
    [rule.category, rule.classPriority] = CLASSTYPES.get(value.toLowerCase()) ?? ['Unknown Classtype', 3];
  },
  noalert(_value, { rule }): void {
    rule.alerts = false;
  },
  alert(_value, { rule }): void {
    rule.alerts = true;
  },
  metadata: ignored,
  reference: ignored,
  target: ignored,
  rem: ignored,
  service: ignored,
  prefilter: ignored,
};

const KEYWORDS: ReadonlyMap<string, Keyword> = new Map([
  ...Object.entries(SHARED_KEYWORDS),
  ...[DESCRIPTIVE_KEYWORDS, CONTENT_KEYWORDS, BYTE_KEYWORDS, PACKET_KEYWORDS, FLOW_KEYWORDS].flatMap(Object.entries),
  ...(Object.keys(BUFFERS) as PacketBufferName[]).flatMap((buffer) =>
    BUFFERS[buffer].keywords.map((name): [string, Keyword] => [name, select(buffer)]),
  ),
]);

export function keywordOf(name: string): Keyword {
  const keyword = KEYWORDS.get(name);
  if (keyword !== undefined) return keyword;
  if (!/^[a-z][\w.-]{0,63}$/.test(name)) malformed(`${quote(name)} is not a keyword`);
  if (/^(?:http2?[._]|uricontent$|urilen$)/.test(name)) unsupported('HTTP buffers');
  return unsupported(`keyword ${name}`);
}
