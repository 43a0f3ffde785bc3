import { BUFFERS, type PacketBufferName } from '../detect/buffers.ts';
import { APP_BUFFERS, type AppBufferName } from './buffer-names.ts';
import { contentOf } from './content-keywords.ts';
import { addSearch, currentSteps, inspectionOf, moveLastContent, select } from './draft.ts';
import type { Draft, Keyword } from './rule.ts';
import { malformed, quote } from './skip.ts';
import { parameterView, snort3View, viewOf } from './snort-buffers.ts';
import { commaList, integer, MAX_U32, namedOptions, negation, numberTest, operand, unquoted } from './values.ts';

/** Of `base64_decode` without `bytes`. */
const MAX_BASE64_BYTES: number = 65_535;

function packetBuffer(buffer: PacketBufferName): Keyword {
  return (value, draft) => select(draft, value === '' ? { buffer, transforms: [] } : malformed('it takes no value'));
}

function sticky(keyword: string, buffer: AppBufferName): Keyword {
  return (value, draft) => {
    if (draft.rule.dialect === 'snort3') return select(draft, snort3View(keyword, buffer, value));
    if (value !== '' && value !== 'to_server' && value !== 'to_client') malformed(`unknown option ${quote(value)}`);
    const sender = value === '' ? undefined : value === 'to_server' ? 'client' : 'server';
    select(draft, { buffer, transforms: [], sender });
  };
}

function modifier(keyword: string, buffer: AppBufferName): Keyword {
  return (value, draft) => {
    const { dialect } = draft.rule;
    if (dialect === 'snort3') select(draft, snort3View(keyword, buffer, value));
    else moveLastContent(draft, value === '' ? viewOf(buffer, dialect) : malformed('it takes no value'));
  };
}

/** An older keyword that is a content and its buffer in one. */
function search(buffer: AppBufferName, how: { nocase?: boolean; suffixAfter?: string } = {}): Keyword {
  return (value, draft) => {
    const [negated, text] = negation(value);
    const content = contentOf(`${how.suffixAfter ?? ''}${unquoted(text)}`, negated, how.nocase);
    content.endsWith = how.suffixAfter !== undefined;
    addSearch(draft, content, inspectionOf(draft.rule, viewOf(buffer, draft.rule.dialect)).steps);
  };
}

function urilen(value: string, { rule }: Draft): void {
  const [range, form = rule.dialect === 'suricata' ? 'norm' : 'raw', extra] = commaList(value);
  if ((form !== 'norm' && form !== 'raw') || extra !== undefined) malformed('expected a length, then norm or raw');
  const accepts = numberTest(range, MAX_U32, rule.dialect === 'snort2' ? '<>' : undefined);
  const view = viewOf(form === 'raw' ? 'http.uri.raw' : 'http.uri', rule.dialect);
  inspectionOf(rule, view).steps.unshift({ kind: 'bsize', accepts, relative: false });
}

function absent(value: string, draft: Draft): void {
  if (value !== '' && value !== 'or_else') malformed(`unknown option ${quote(value)}`);
  const steps = currentSteps(draft);
  const inspection = draft.rule.inspections.find((one) => one.steps === steps);
  if (inspection === undefined || inspection.buffer === 'payload' || steps.length > 0) {
    malformed('it must come first after a sticky buffer');
  }
  inspection.absent = value === '' ? 'only' : 'orElse';
}

function base64Decode(value: string, draft: Draft): void {
  const options = namedOptions(value, ['bytes', 'offset', 'relative']);
  (draft.latest ?? currentSteps(draft)).push({
    kind: 'base64',
    sizeBytes: integer(options.get('bytes') ?? '0', 0, MAX_U32) || MAX_BASE64_BYTES,
    offset: operand(options.get('offset') ?? '0', draft, 0),
    relative: options.has('relative'),
    mode: draft.rule.dialect === 'suricata' ? 'rfc4648' : 'lines',
    steps: [],
  });
}

function base64Data(_value: string, draft: Draft): void {
  const steps = [...draft.rule.inspections.flatMap((one) => one.steps), ...(draft.latest ?? draft.open ?? [])];
  const decoding = steps.findLast((step) => step.kind === 'base64') ?? malformed('no base64_decode comes before it');
  draft.open = decoding.steps;
  draft.latest = undefined;
}

export const BUFFER_KEYWORDS: Readonly<Record<string, Keyword>> = {
  ...Object.fromEntries([
    ...(Object.keys(BUFFERS) as PacketBufferName[]).flatMap((buffer) =>
      BUFFERS[buffer].keywords.map((name) => [name, packetBuffer(buffer)]),
    ),
    ...(Object.keys(APP_BUFFERS) as AppBufferName[]).flatMap((buffer) => [
      ...[buffer, ...APP_BUFFERS[buffer].sticky].map((name) => [name, sticky(name, buffer)]),
      ...APP_BUFFERS[buffer].modifiers.map((name) => [name, modifier(name, buffer)]),
    ]),
  ]),
  http_param: (value, draft) => select(draft, parameterView(value)),
  uricontent: search('http.uri'),
  'tls.subject': search('tls.cert_subject'),
  'tls.issuerdn': search('tls.cert_issuer'),
  'tls.fingerprint': search('tls.cert_fingerprint', { nocase: true }),
  filename: search('file.name', { nocase: true }),
  fileext: search('file.name', { nocase: true, suffixAfter: '.' }),
  // No file is stored, but as in Suricata the rule needs one.
  filestore(_value, { rule }): void {
    const { steps } = inspectionOf(rule, viewOf('file.name', rule.dialect));
    steps.unshift({ kind: 'bsize', accepts: () => true, relative: false });
  },
  urilen,
  absent,
  base64_decode: base64Decode,
  base64_data: base64Data,
};
