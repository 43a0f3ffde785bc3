import { isRecognised, protocolName } from './app-protocols.ts';
import type { AppNumberName } from './buffer-names.ts';
import type { AppTest, Draft, Keyword, ProtocolTest } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import {
  commaList,
  integer,
  MAX_U32,
  type Names,
  named,
  negation,
  numberTest,
  unquoted,
  withNumbers,
} from './values.ts';

const MODES: readonly ProtocolTest['mode'][] = ['direction', 'to_server', 'to_client', 'either', 'original', 'final'];
const TLS_VERSIONS: Names = { '1.0': 0x301, '1.1': 0x302, '1.2': 0x303, '1.3': 0x304 };
const SSL_VERSIONS: Names = {
  sslv2: 2,
  sslv3: 0x300,
  'tls1.0': 0x301,
  'tls1.1': 0x302,
  'tls1.2': 0x303,
  'tls1.3': 0x304,
};
const SSL_STATES: Names = { client_hello: 1, server_hello: 2, server_keyx: 12, client_keyx: 16, unknown: -1 };
const RECORD_TYPES: Names = {
  ...{ a: 1, ns: 2, cname: 5, soa: 6, null: 10, ptr: 12, hinfo: 13, mx: 15, txt: 16, aaaa: 28, srv: 33, naptr: 35 },
  ...{
    opt: 41,
    ds: 43,
    sshfp: 44,
    rrsig: 46,
    nsec: 47,
    dnskey: 48,
    https: 65,
    tkey: 249,
    tsig: 250,
    axfr: 252,
    any: 255,
  },
};
const RESPONSE_CODES: Names = {
  ...{ noerror: 0, formerr: 1, servfail: 2, nxdomain: 3, notimp: 4, refused: 5, yxdomain: 6, yxrrset: 7 },
  ...{ nxrrset: 8, notauth: 9, notzone: 10 },
};

function appTest(field: AppNumberName, parse: (value: string) => AppTest['accepts']): Keyword {
  return (value, { rule }) => void rule.appTests.push({ field, accepts: parse(unquoted(value).toLowerCase()) });
}

function numeric(field: AppNumberName, names: Names = {}): Keyword {
  return appTest(field, (value) => {
    const [range, which = 'any', slice] = commaList(value);
    if (slice !== undefined || /^count|absent|oob_or/.test(`${range} ${which}`)) unsupported(`that form of ${field}`);
    const accepts = numberTest(withNumbers(range, names), MAX_U32);
    if (which === 'any') return (number) => accepts(number);
    if (which === 'all') return (number, _index, all = [number]) => all.every((one) => accepts(one));
    if (which.startsWith('nb')) {
      const isEnough = numberTest(which.slice(2).trim(), MAX_U32);
      return (number, _index, all = [number]) => isEnough(all.filter((one) => accepts(one)).length);
    }
    const place = integer(which, -0xffff, 0xffff);
    return (number, index = 0, all = [number]) => index === (place < 0 ? all.length + place : place) && accepts(number);
  });
}

/** Any of a list of names, each of which may be negated. */
function oneOf(field: AppNumberName, names: Names): Keyword {
  return appTest(field, (value) => {
    const items = value.split(/[,|]/).map((item) => negation(item.trim()));
    const numbersOf = (negated: boolean): number[] =>
      items.filter((item) => item[0] === negated).map(([, name]) => named(names, name));
    const wanted = numbersOf(false);
    const unwanted = numbersOf(true);
    return (number) => wanted.includes(number) || (unwanted.length > 0 && !unwanted.includes(number));
  });
}

/** A date is in UTC and may end after any of its parts; a number that is no year counts seconds. */
function date(field: AppNumberName): Keyword {
  return appTest(field, (value) => {
    const seconds = value.replace(/\b\d{4}(?:-\d\d){0,2}(?:[t ]\d\d(?::\d\d){0,2})?\b/g, (text) => {
      const [year, month = 1, day = 1, ...time] = text.split(/\D/).map(Number);
      // biome-ignore lint/style/noRestrictedGlobals: it reads no clock.
      return String(Date.UTC(year, month - 1, day, ...time) / 1000);
    });
    return numberTest(seconds, Number.MAX_SAFE_INTEGER, '<>');
  });
}

function appLayerProtocol(value: string, { rule }: Draft): void {
  const [list, ...qualifiers] = commaList(unquoted(value).toLowerCase());
  const [negated, text] = negation(list);
  const [given = 'direction', extra] = qualifiers.filter((one) => one !== 'exact');
  const mode =
    MODES.find((one) => one === given && extra === undefined) ?? malformed(`unknown mode in ${quote(value)}`);
  const names = text.split('|').flatMap((item) => {
    const spelling = item.trim();
    const name = protocolName(spelling);
    if (!/^[\w-]{1,32}$/.test(name)) malformed(`${quote(name)} is not a protocol`);
    if (name === 'unknown' && negated) malformed('unknown cannot be negated');
    if (name !== 'unknown' && name !== 'failed' && !isRecognised(name)) unsupported(`protocol ${name}`);
    return spelling === 'http' ? ['http', 'http2'] : [name];
  });
  rule.protocolTests.push({ mode, names, negated });
}

const notBefore: Keyword = date('tls.cert_notbefore');
const notAfter: Keyword = date('tls.cert_notafter');

export const APP_KEYWORDS: Readonly<Record<string, Keyword>> = {
  'app-layer-protocol': appLayerProtocol,
  service(value, { rule }): void {
    rule.services = [...rule.services, ...commaList(value.toLowerCase()).map(protocolName)];
  },
  'dns.opcode': numeric('dns.opcode'),
  'dns.rcode': numeric('dns.rcode', RESPONSE_CODES),
  'dns.rrtype': numeric('dns.rrtype', RECORD_TYPES),
  'tls.version': appTest('tls.version', (value) =>
    numberTest(Object.hasOwn(TLS_VERSIONS, value) ? String(TLS_VERSIONS[value]) : value, 0xffff),
  ),
  ssl_version: oneOf('tls.version', SSL_VERSIONS),
  ssl_state: oneOf('tls.handshake_type', SSL_STATES),
  'tls.cert_chain_len': numeric('tls.cert_chain_len'),
  'tls.cert_notbefore': notBefore,
  tls_cert_notbefore: notBefore,
  'tls.cert_notafter': notAfter,
  tls_cert_notafter: notAfter,
};
