const ABSOLUTE = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;
const ESCAPE = /%([\da-f]{2})/gi;
const WIDE_ESCAPE = /%([\da-f]{2})|%u([\da-f]{4})/gi;
const UTF8 = /[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf7][\x80-\xbf]{3}/g;
const MAY_CHANGE = /[%\\+\x80-\xff]|\/[/.]|^\./;
const LOOKALIKES: Readonly<Record<number, string>> = { 8260: '/', 8725: '/', 8726: '\\' };

/** A request's URI, without its scheme. Only an absolute one has an authority. */
export function splitTarget(uri: string): { authority: string | undefined; rest: string } {
  const match = uri.startsWith('/') ? null : ABSOLUTE.exec(uri);
  return match ? { authority: match[1], rest: uri.slice(match[0].length) } : { authority: undefined, rest: uri };
}

export function percentDecoded(text: string): string {
  return text.replace(ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/**
 * The URI as rules see it: no scheme or host, escapes decoded, and a path without `\`, `//`, `.` or `..`, whose UTF-8
 * has become the nearest single bytes. Snort also decodes twice, and reads `+` in the query as a space.
 */
export function normalizeUri(uri: string, dialect: 'suricata' | 'snort' = 'suricata'): string {
  if (!MAY_CHANGE.test(uri)) return uri;
  const { rest } = splitTarget(uri);
  const pathEnd = rest.search(/[?#]|$/);
  let path = wideDecoded(rest.slice(0, pathEnd));
  let query = rest.slice(pathEnd);
  if (dialect === 'snort') {
    path = wideDecoded(path);
    query = wideDecoded(wideDecoded(query.replaceAll('+', ' ')));
  } else query = percentDecoded(query);
  path = path.replace(UTF8, (sequence) => bestFit(codePointOf(sequence)) ?? (dialect === 'snort' ? sequence : '?'));
  return withoutDotSegments(path.replace(/[/\\]+/g, '/')) + query;
}

/** Also decodes IIS's `%uXXXX`. */
function wideDecoded(text: string): string {
  return text.replace(
    WIDE_ESCAPE,
    (_, narrow?: string, wide?: string) => bestFit(Number.parseInt(narrow ?? wide ?? '', 16)) ?? '?',
  );
}

/** Overlong forms are decoded too, since they are how `/` and `.` get hidden. */
function codePointOf(sequence: string): number {
  let code = sequence.charCodeAt(0) & (0x7f >> sequence.length);
  for (let at = 1; at < sequence.length; at++) code = (code << 6) | (sequence.charCodeAt(at) & 0x3f);
  return code;
}

/** The byte that a Windows server would take a character for. */
function bestFit(code: number): string | undefined {
  if (code <= 0xff) return String.fromCharCode(code);
  if (code > 0xffff) return undefined;
  const base = LOOKALIKES[code] ?? String.fromCharCode(code).normalize('NFKD')[0];
  return base < '\x80' ? base : undefined;
}

/** RFC 3986, 5.2.4. */
function withoutDotSegments(path: string): string {
  if (!path.includes('/.') && !path.startsWith('.')) return path;
  const root = path.startsWith('/') ? '/' : '';
  const segments = path.slice(root.length).split('/');
  const kept: string[] = [];
  for (const [index, segment] of segments.entries()) {
    if (segment === '..') kept.pop();
    if (segment !== '.' && segment !== '..') kept.push(segment);
    else if (index === segments.length - 1) kept.push('');
  }
  return root + kept.join('/');
}
