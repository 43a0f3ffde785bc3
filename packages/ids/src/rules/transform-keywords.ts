import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import { Regex } from '../regex/compiler.ts';
import { BUDGET_STEPS, Machine } from '../regex/machine.ts';
import { decodeBase64 } from '../transforms/base64.ts';
import { inflateStart } from '../transforms/inflate.ts';
import * as text from '../transforms/text.ts';
import { addTransform } from './draft.ts';
import type { Keyword, Transform } from './rule.ts';
import { malformed, quote } from './skip.ts';
import { commaList, integer, namedOptions, unquoted, utf8 } from './values.ts';

type Apply = Transform['apply'];

const DEFAULT_INFLATED_BYTES: number = 1024;
const MAX_INFLATED_BYTES: number = 1 << 20;
const NOTHING: Uint8Array = new Uint8Array(0);
const machine: Machine = new Machine();

function plain(apply: Apply): (value: string) => Apply {
  return (value) => (value === '' ? apply : malformed('it takes no value'));
}

function hash(algorithm: string): (value: string) => Apply {
  return plain((bytes) => new Uint8Array(createHash(algorithm).update(bytes).digest()));
}

function inflater(format: 'gzip' | 'zlib'): (value: string) => Apply {
  return (value) => {
    const given = namedOptions(value, ['max-size']).get('max-size');
    const maxBytes = given === undefined ? DEFAULT_INFLATED_BYTES : integer(given, 1, MAX_INFLATED_BYTES);
    return (bytes) => inflateStart(bytes, format, maxBytes);
  };
}

function pcrexform(value: string): Apply {
  if (unquoted(value) === value) malformed('the expression needs double quotes');
  const regex = new Regex(utf8(unquoted(value)), '', 1);
  return (bytes) => {
    machine.budget = BUDGET_STEPS;
    return machine.search(regex, bytes, 0, bytes.length, 0) < 0 ? bytes : (machine.group(1) ?? bytes);
  };
}

function xor(value: string): Apply {
  const [, offset = '0', hex, size, keyOffset] =
    /^(?:offset\s+(\d+)\s*,\s*)?(?:"?((?:[\da-f]{2})+)"?|extract\s+(\d+)\s+(\d+))$/i.exec(value) ??
    malformed('expected [offset N,] and then a key in hex or extract BYTES OFFSET');
  const from = integer(offset, 0, 0x7fff_ffff);
  const givenKey = hex === undefined ? undefined : Buffer.from(hex, 'hex');
  const keyBytes = givenKey?.length ?? integer(size, 1, 255);
  const keyAt = Number(keyOffset);
  return (bytes) => {
    const key = givenKey ?? bytes.subarray(keyAt, keyAt + keyBytes);
    if (key.length < keyBytes) return bytes;
    return bytes.map((byte, at) => (at < from ? byte : byte ^ key[(at - from) % keyBytes]));
  };
}

function fromBase64(value: string): Apply {
  const options = namedOptions(value, ['bytes', 'offset', 'mode']);
  const offset = integer(options.get('offset') ?? '0', 0, 0xffff);
  const size = integer(options.get('bytes') ?? '0', 0, 0xffff);
  const mode = options.get('mode') ?? 'rfc4648';
  if (mode !== 'rfc4648' && mode !== 'rfc2045' && mode !== 'strict') malformed(`unknown mode ${quote(mode)}`);
  return (bytes) => {
    if (offset + size >= bytes.length) return bytes;
    const decoded = decodeBase64(bytes.subarray(offset, size === 0 ? undefined : offset + size), mode);
    return decoded.length === 0 ? bytes : decoded;
  };
}

function subslice(value: string): Apply {
  const items = commaList(value);
  const truncates = items.length > 1 && items.at(-1) === 'truncate';
  const numbers = (truncates ? items.slice(0, -1) : items).map((item) => integer(item, -0x7fff_ffff, 0x7fff_ffff));
  const [offset, size] = numbers;
  if (numbers.length > 2 || size === 0) malformed('expected OFFSET[, BYTES other than 0][, truncate]');
  return (bytes) => {
    const { length } = bytes;
    const clamp = (at: number): number => Math.min(Math.max(at, 0), length);
    const start = offset < 0 ? length + offset : offset;
    const end = size === undefined ? length : size < 0 ? length + size : clamp(start) + size;
    if (!truncates && (clamp(start) !== start || clamp(end) !== end)) return NOTHING;
    return bytes.subarray(clamp(Math.min(start, end)), clamp(Math.max(start, end)));
  };
}

/** As in Suricata, one that cannot do its work leaves the buffer as it was. */
const TRANSFORMS: Readonly<Record<string, (value: string) => Apply>> = {
  dotprefix: plain(text.dotPrefix),
  strip_whitespace: plain(text.stripWhitespace),
  compress_whitespace: plain(text.compressWhitespace),
  to_lowercase: plain(text.toLowerCase),
  to_uppercase: plain(text.toUpperCase),
  header_lowercase: plain(text.lowerHeaderNames),
  strip_pseudo_headers: plain(text.stripPseudoHeaders),
  url_decode: plain((bytes) => text.percentDecode(bytes, true)),
  to_md5: hash('md5'),
  to_sha1: hash('sha1'),
  to_sha256: hash('sha256'),
  gunzip: inflater('gzip'),
  zlib_deflate: inflater('zlib'),
  from_base64: fromBase64,
  pcrexform,
  subslice,
  xor,
};

export const TRANSFORM_KEYWORDS: Readonly<Record<string, Keyword>> = Object.fromEntries(
  Object.entries(TRANSFORMS).map(([name, parse]): [string, Keyword] => [
    name,
    (value, draft) => addTransform(draft, { name: value === '' ? name : `${name}:${value}`, apply: parse(value) }),
  ]),
);
