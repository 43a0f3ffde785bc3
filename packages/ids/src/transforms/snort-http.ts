import { bytesOf, percentDecode, textOf } from './text.ts';

export const URI_PARTS = ['scheme', 'host', 'port', 'path', 'query', 'fragment'] as const;
export type UriPart = (typeof URI_PARTS)[number];

const URI: RegExp =
  /^(?:([a-z][a-z\d+.-]*):\/\/(\[[^\]]*\]|[^:/?#]*)(?::([^/?#]*))?)?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is;
const IS_PLAIN: RegExp = /^(?!.*(?:[%+\\]|\/[/.]))/s;

/** Twice, and with `%u`, as IIS does. */
function decoded(text: string, plusIsSpace: boolean): string {
  const narrow = text.replace(/%u00([\da-f]{2})/gi, '%$1');
  return textOf(percentDecode(percentDecode(bytesOf(narrow), plusIsSpace), false));
}

function simplePath(path: string): string {
  const [first, ...names] = path.replaceAll('\\', '/').split('/');
  const kept: string[] = [];
  for (const [index, name] of names.entries()) {
    const isLast = index === names.length - 1;
    if (name === '..' && !isLast && kept.length > 0 && kept.at(-1) !== '..') kept.pop();
    else if (isLast || (name !== '' && name !== '.')) kept.push(name);
  }
  return [first, ...kept].join('/');
}

function normalPart(text: string, part: UriPart): string {
  if (part === 'scheme') return text.toLowerCase();
  return part === 'path' ? simplePath(decoded(text, false)) : decoded(text, part === 'query');
}

export function uriPart(raw: Uint8Array, part: UriPart, normalizes: boolean): Uint8Array | undefined {
  const text = URI.exec(textOf(raw))?.[URI_PARTS.indexOf(part) + 1];
  return text ? bytesOf(normalizes ? normalPart(text, part) : text) : undefined;
}

/** Unlike Suricata's, it keeps a scheme and a host, is decoded twice, and has spaces for the query's `+`. */
export function normalUri(raw: Uint8Array): Uint8Array {
  const text = textOf(raw);
  if (IS_PLAIN.test(text)) return raw;
  const [, ...parts] = URI.exec(text) ?? [];
  const [scheme, host, port, path, query, fragment] = parts.map((one, at) => one && normalPart(one, URI_PARTS[at]));
  const after = (mark: string, part: string | undefined): string => (part === undefined ? '' : mark + part);
  return bytesOf(
    (scheme ?? '') + after('://', host) + after(':', port) + path + after('?', query) + after('#', fragment),
  );
}

/** Snort 2 leaves the names of the cookie lines. */
export function withoutCookies(headers: Uint8Array, keepsNames: boolean): Uint8Array {
  const text = textOf(headers);
  const rest = text.replace(/(?<=^|\n)((?:set-)?cookie:[ \t]*)[^\r\n]*(\r?\n)/gi, keepsNames ? '$1$2' : '');
  return rest.length === text.length ? headers : bytesOf(rest);
}

/** The values of all lines of that name, which is in lower case, joined by commas. */
export function headerField(headers: Uint8Array, name: string): Uint8Array | undefined {
  const values = textOf(headers)
    .replace(/\r?\n[ \t]+/g, ' ')
    .split(/\r?\n/)
    .filter((line) => line[name.length] === ':' && line.slice(0, name.length).toLowerCase() === name)
    .map((line) => line.slice(name.length + 1).trim());
  return values.length === 0 ? undefined : bytesOf(values.join(','));
}

/** The first value of that name in a query or a form. */
export function parameter(form: Uint8Array, name: string, nocase: boolean): Uint8Array | undefined {
  for (const pair of textOf(form).split('&')) {
    const equalsAt = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const key = decoded(pair.slice(0, equalsAt), true);
    if (nocase ? key.toLowerCase() === name.toLowerCase() : key === name) {
      return bytesOf(decoded(pair.slice(equalsAt + 1), true));
    }
  }
  return undefined;
}
