import { headerField, normalUri, parameter, URI_PARTS, uriPart, withoutCookies } from '../transforms/snort-http.ts';
import { percentDecode } from '../transforms/text.ts';
import type { AppBufferName } from './buffer-names.ts';
import type { Dialect, Transform, View } from './rule.ts';
import { malformed } from './skip.ts';
import { commaList, namedOptions, unquoted, utf8 } from './values.ts';

/** These say when Snort 3 evaluates a rule, which here follows from the rule's other buffers. */
const TIMINGS: readonly string[] = ['with_header', 'with_body', 'with_trailer'];

function derived(buffer: AppBufferName, name: string, apply: Transform['apply']): View {
  return { buffer, transforms: [{ name, apply }] };
}

const URI: View = derived('http.uri.raw', 'snort_uri', normalUri);
const decode: Transform['apply'] = (bytes) => percentDecode(bytes, false);

const DIFFERENT: Readonly<Record<Dialect, Partial<Record<AppBufferName, View>>>> = {
  suricata: {},
  snort2: {
    'http.uri': URI,
    'http.header': derived('http.header.raw', 'snort2_header', (bytes) => withoutCookies(bytes, true)),
  },
  snort3: {
    'http.uri': URI,
    'http.header': derived('http.header.raw', 'snort3_header', (bytes) => decode(withoutCookies(bytes, false))),
    'http.cookie': derived('http.cookie', 'percent_decode', decode),
    'http.request_body': derived('http.request_body', 'percent_decode', decode),
  },
};

/** What a dialect means by the buffer that Suricata calls so. */
export function viewOf(buffer: AppBufferName, dialect: Dialect): View {
  return DIFFERENT[dialect][buffer] ?? { buffer, transforms: [] };
}

/** What one of Snort 3's sticky keywords selects, with its arguments. */
export function snort3View(keyword: string, buffer: AppBufferName, value: string): View {
  const isUri = buffer === 'http.uri' || buffer === 'http.uri.raw';
  const isHeader = buffer === 'http.header' || buffer === 'http.header.raw';
  const options = namedOptions(value, [...TIMINGS, 'request', ...(isUri ? URI_PARTS : isHeader ? ['field'] : [])]);
  const isRaw = keyword.includes('_raw_');
  const part = URI_PARTS.find((name) => options.has(name));
  const field = options.get('field')?.toLowerCase();
  let view = isRaw ? { buffer, transforms: [] } : viewOf(buffer, 'snort3');
  if (part !== undefined) view = derived('http.uri.raw', `${keyword}:${part}`, (bytes) => uriPart(bytes, part, !isRaw));
  if (field === '') malformed('field needs the name of a header');
  if (field !== undefined) view = derived('http.header.raw', `field:${field}`, (bytes) => headerField(bytes, field));
  return options.has('request') ? { ...view, sender: 'client' } : view;
}

export function parameterView(value: string): View {
  const [quoted, flag, extra] = commaList(value);
  const name = utf8(unquoted(quoted));
  if (name === '' || (flag ?? 'nocase') !== 'nocase' || extra !== undefined) malformed('expected "NAME"[, nocase]');
  return derived('http.uri.raw', `http_param:${value}`, (uri) => {
    const query = uriPart(uri, 'query', false);
    return query && parameter(query, name, flag !== undefined);
  });
}
