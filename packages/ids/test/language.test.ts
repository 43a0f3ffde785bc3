import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gzipSync } from 'node:zlib';
import { buildFrame } from '@snf/packet';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Matcher } from '../src/detect/matcher.ts';
import { loadRules } from '../src/rules/load.ts';
import { bytesOf, client, HANDSHAKE, rules, run, server, udp } from './support.ts';

const SNORT2 = 'metadata:service http;';
const SNORT3 = 'service:http;';
const load = (text) => loadRules([{ path: 'test.rules', text }], {});
const ruleText = (options, header = 'alert tcp any any -> any any') => `${header} (${options} sid:1;)`;

function ruleOf(options, header) {
  const loaded = load(ruleText(options, header));
  expect(loaded.skipped).toEqual([]);
  return loaded.rules[0];
}

/** Whether a rule's inspections succeed on a message with these buffers alone. */
function holds({ inspections }, buffers) {
  const matcher = new Matcher();
  return inspections.every((one) =>
    matcher.inspect(one, buffers[one.buffer] === undefined ? undefined : bytesOf(buffers[one.buffer])),
  );
}

const latin1 = (buffer) => buffer.toString('latin1');
const HEADERS = 'Host: a\r\nCookie: id=1\r\nX: %41\r\n\r\n';

const TRANSFORMS = [
  ['dotprefix', 'a.org', '.a.org'],
  ['strip_whitespace', ' a\tb\r\n', 'ab'],
  ['compress_whitespace', 'a \t b', 'a b'],
  ['to_lowercase', 'aB\xc9', 'ab\xc9'],
  ['to_uppercase', 'aB\xe9', 'AB\xe9'],
  ['header_lowercase', 'A: B:C\r\nD: E', 'a: B:C\r\nd: E'],
  ['strip_pseudo_headers', ':a: b\r\nc: d\r\n', 'c: d\r\n'],
  ['url_decode', 'a+%41%zz%4', 'a A%zz%4'],
  ['to_md5', 'abc', latin1(Buffer.from('900150983cd24fb0d6963f7d28e17f72', 'hex'))],
  ['to_sha1; subslice:0,2', 'abc', '\xa9\x99'],
  ['to_sha256; subslice:-2', 'abc', '\x15\xad'],
  ['xor:"2001"', 'AAA', 'a@a'],
  ['xor:offset 1,extract 1 0', ' AB', ' ab'],
  ['pcrexform:"=(\\w+)"', 'a=bc&', 'bc'],
  ['pcrexform:"=(\\w+)"', 'none', 'none'],
  ['from_base64', 'Zm9v YmFy', 'foo'],
  ['from_base64:offset 1,mode rfc2045', '=Zm9v YmFy', 'foobar'],
  ['from_base64:mode strict', 'Zm9v YmFy', 'Zm9v YmFy'],
  ['subslice:1,-1', 'abcd', 'bc'],
  ['subslice:2,3', 'abcd', ''],
  ['subslice:-9,2,truncate', 'abcd', 'ab'],
  ['gunzip', latin1(gzipSync('abc')), 'abc'],
  ['gunzip', 'plain', ''],
  ['gunzip:max-size 3000', latin1(gzipSync('a'.repeat(2_000_000))), 'a'.repeat(3000)],
  ['zlib_deflate:max-size 2', latin1(deflateSync('abc')), 'ab'],
];

/** Options, the buffer that they inspect, and what it holds in a match and in a miss. */
const SEARCHES = [
  ['http.uri; content:"a"; http.uri; content:"b"; distance:0;', 'http.uri', 'ab', 'ba'],
  ['content:"a"; http_uri; nocase; content:"b"; within:1; http_uri;', 'http.uri', 'Ab', 'A.b'],
  ['content:"a"; http_cookie; isdataat:!1,relative;', 'http.cookie', 'ba', 'ab'],
  ['uricontent:"a"; pcre:/^b/UR;', 'http.uri', 'ab', 'ba'],
  ['http.host; pcre:"/^a/W";', 'http.host', 'ab', 'ba'],
  ['http.user_agent; pcre:"/(a)/, flow:ua/name";', 'http.user_agent', 'a', 'b'],
  ['urilen:1<>3;', 'http.uri', 'ab', 'abc'],
  ['urilen:>2,raw;', 'http.uri.raw', 'abc', 'ab'],
  ['dns_query; content:"a"; dotprefix; content:".b"; bsize:3;', 'dns.query', 'ba', 'ab'],
  ['http.referer; absent;', 'http.referer', undefined, 'a'],
  ['http.referer; absent:or_else; content:!"a";', 'http.referer', undefined, 'a'],
  ['tls.subject:"CN=a";', 'tls.cert_subject', 'O=b, CN=a', 'CN=b'],
  ['ja3.hash; content:"Ab";', 'ja3.hash', 'ab', 'ac'],
  ['fileext:"PDF";', 'file.name', 'a.pdf', 'apdf'],
  ['filename:!"a";', 'file.name', 'b', 'bA'],
  ['filestore;', 'file.name', 'a', undefined],
  ['file.data; entropy:offset 1,value >1.5;', 'file.data', 'aabcd', 'caabb'],
  [
    'http.cookie; content:"="; base64_decode:bytes 4,offset 1,relative; base64_data; content:"foo"; endswith;',
    'http.cookie',
    '=.=.Zm9vYmFy',
    '=Zm9v',
  ],
  ['base64_decode; base64_data; content:"foobar";', 'payload', 'Zm9vYmFy', 'Zm9v\r\nYmFy'],
  [
    'byte_math:bytes 1,offset 0,oper *,rvalue 2,result n; content:"x"; distance:n; within:1;',
    'payload',
    '\x01..x',
    '\x01.x',
  ],
  [
    'byte_math:bytes 2,offset 0,oper -,rvalue 17,result n,string hex; byte_test:8,=,n,2;',
    'payload',
    `10${'\xff'.repeat(8)}`,
    `11${'\xff'.repeat(8)}`,
  ],
  ['byte_extract:1,0,d; byte_math:bytes 1,offset 1,oper /,rvalue d,result n;', 'payload', '\x01\x01', '\0\x01'],
  ['byte_test:7,&,0x80000000000001,0,little;', 'payload', '\0\0\0\0\0\0\x80', '\x02\0\0\0\0\0\x40'],
  [`${SNORT2} content:"a"; isdataat:!0,relative;`, 'payload', 'ba', 'ab'],
  [`${SNORT2} content:"a"; fast_pattern:only;`, 'payload', 'A', 'b'],
  [`${SNORT2} byte_test:3,=,10,0,string;`, 'payload', '010', '012'],
  [`${SNORT2} urilen:1<>3;`, 'http.uri.raw', 'abc', 'abcd'],
  [
    `${SNORT2} content:"Cookie: |0d 0a|X: %41|0d 0a 0d 0a|"; http_header;`,
    'http.header.raw',
    HEADERS,
    'X: %41\r\n\r\n',
  ],
  [`${SNORT2} pcre:"/^\\/b\\?c d$/U";`, 'http.uri.raw', '/a/..\\%2562?c+d', '/a/b?c+d'],
  [`${SNORT2} base64_decode; base64_data; content:"foobar";`, 'payload', 'Zm9v\r\nYmFy', 'Zm9v YmFy'],
  ['http_header; content:"a|0d 0a|X: A";', 'http.header.raw', HEADERS, 'Host: a\r\nX: B'],
  ['http_header:field cookie; content:"id=1"; bufferlen:4;', 'http.header.raw', HEADERS, 'X: id=1\r\n'],
  ['http_uri:path; content:"/a",depth 2; bufferlen:0,relative;', 'http.uri.raw', 'http://h:1//%61?q', '/ab'],
  ['http_raw_uri:query; content:"%61";', 'http.uri.raw', '/?%61', '/%61?a'],
  ['http_param:"Id",nocase; content:"a b",depth 3;', 'http.uri.raw', '/?x=1&id=a+b', '/?x=a+b&id=1'],
  ['http_client_body; content:"a=@";', 'http.request_body', 'a=%40', 'a=%41'],
  [`${SNORT3} content:"b"; pkt_data; content:"a",within 1;`, 'payload', 'ab', 'ba'],
];

describe('the language', () => {
  it.each(TRANSFORMS)('transforms by %s (%#)', (transforms, given, expected) => {
    const [inspection] = ruleOf(`http.uri; ${transforms}; bsize:1;`).inspections;
    const bytes = bytesOf(given);
    expect(new Matcher().transformed(inspection, bytes)).toEqual(bytesOf(expected));
    expect(bytes).toEqual(bytesOf(given));
  });

  it.each(SEARCHES)('%s', (options, buffer, hit, miss) => {
    const rule = ruleOf(options);
    expect([hit, miss].map((text) => holds(rule, { [buffer]: text }))).toEqual([true, false]);
  });

  it.each([
    ['dns.opcode:!0;', [4], [0]],
    ['dns.rcode:NXDOMAIN;', [3], [0]],
    ['dns.rrtype:A,all;', [1, 1], [5, 1]],
    ['dns.rrtype:1,-1;', [5, 1], [1, 5]],
    ['dns.rrtype:1,nb>1;', [1, 5, 1], [1, 5]],
    ['tls.version:1.2;', [0x303], [0x302]],
    ['ssl_version:!sslv3,!tls1.0;', [0x303], [0x301]],
    ['ssl_state:client_hello,client_keyx;', [11, 16], [2]],
    ['tls_cert_notafter:<2000-01-02;', [946_771_199], [946_771_200]],
  ])('%s', (options, hit, miss) => {
    const [{ accepts }] = ruleOf(options).appTests;
    expect([hit, miss].map((numbers) => numbers.some(accepts))).toEqual([true, false]);
  });

  it.each([
    ['stream_size:server,<,5;', { server: 4 }, { server: 5, client: 1 }],
    ['stream_size:both,!=,5;', { server: 4, client: 4 }, { server: 4 }],
    ['stream_size:>5,to_server;', { client: 6 }, { server: 6 }],
    ['flowint:a,>=,b;', { a: 2, b: 2 }, { a: 1, b: 2 }],
    ['flowint:a,!=,1;', { a: 2 }, {}],
    ['flowint:a,notset;', {}, { a: 0 }],
  ])('%s', (options, hit, miss) => {
    const [test] = ruleOf(options).flowTests;
    const factsOf = (known) => ({ streamSize: (end) => known[end] ?? Number.NaN, counter: (name) => known[name] });
    expect([hit, miss].map((known) => test(factsOf(known)))).toEqual([true, false]);
  });

  const V6 = { src: '2001:db8::1', dst: '2001:db8::2' };
  const damaged = (frame, at) => frame.with(at, frame.at(at) ^ 1);
  const sctp = (chunks) => buildFrame({ src: '10.0.0.1', dst: '10.0.0.2', protocol: 132, payload: bytesOf(chunks) });
  const data = (text) => `\0\0\0\x14${'\0'.repeat(12)}${text}`;

  it.each([
    ['ipv6.hdr; content:"|11 09|"; offset:6; depth:2; bsize:40;', udp('a', { ...V6, ttl: 9 }), udp('a', V6)],
    ['ip.src; content:"|0a 00 00 01|";', udp(''), udp('', { src: '10.0.0.2' })],
    ['ipv4-csum:invalid;', damaged(udp('a'), 24), udp('a')],
    ['udpv6-csum:valid;', udp('abc', V6), damaged(udp('abc', V6), -1)],
    [
      'sctp.vtag:0; sctp.chunk_cnt:2; sctp.chunk_type:abort;',
      sctp(`${data('abcd')}\x06\0\0\x04`),
      sctp(data('abcd') + data('abcd')),
    ],
    ['sctp.chunk_data; content:"efgh"; bsize:4;', sctp(data('abcd') + data('efgh')), sctp(data('abcd'))],
    [`${SNORT2} dsize:1<>3;`, udp('abc'), udp('abcd')],
    [`${SNORT3} isdataat:!0;`, udp(''), udp('a')],
    [`${SNORT3} dsize:!1;`, udp(''), udp('a')],
  ])('%s', (options, hit, miss) => {
    expect([hit, miss].map((frame) => run(rules(options), [frame]).sids)).toEqual([[1], []]);
  });

  it.each([
    ['http.uri;', 'nothing inspects http.uri'],
    ['http.uri; content:"a"; http.stat_code; content:"2";', 'only => allows'],
    ['http.uri; content:"a"; tls.sni; content:"a";', 'unsupported tls.sni in http'],
    ['nocase; http_uri;', 'no content comes before it'],
    ['base64_data; content:"a";', 'no base64_decode'],
    ['http.uri; absent; content:"a";', 'or_else'],
    ['http.uri; pcrexform:"a"; content:"a";', 'capturing group'],
    ['http.uri; gunzip:max-size 99999999; content:"a";', 'from 1 to 1048576'],
    ['pcre:"/(?:(?:ab){300}){300}/";', 'unsupported pcre size'],
    ['requires:version >= 7 < 8 | >= 10;', 'unsupported requirement'],
    ['requires:version >= 8, keyword lua;', 'unsupported requirement'],
    ['app-layer-protocol:!modbus;', 'unsupported protocol modbus'],
  ])('skips %s', (options, cause) => {
    expect(load(ruleText(options)).skipped).toMatchObject([{ message: expect.stringContaining(cause) }]);
  });

  it('throws nothing on a damaged rule or any buffer', () => {
    const sound = [...SEARCHES.map(([options]) => options), ...TRANSFORMS.map(([one]) => `http.uri; ${one}; bsize:1;`)];
    const junk = fc.string({ unit: fc.constantFrom(...'"\\;:,|!%()/?+-<>= 019ax'), maxLength: 3 });
    const buffer = fc.string({ unit: fc.constantFrom(...'%/\\.?#:&=+\r\n 04aZ\0\xff'), maxLength: 20 });
    fc.assert(
      fc.property(fc.constantFrom(...sound), fc.nat(80), fc.nat(2), junk, buffer, (options, at, cut, added, text) => {
        for (const rule of load(ruleText(options.slice(0, at) + added + options.slice(at + cut))).rules) {
          holds(rule, Object.fromEntries(rule.inspections.map((one) => [one.buffer, text])));
        }
      }),
      { numRuns: 1000 },
    );
  });
});

describe('dialects', () => {
  it.each([
    ['content:"a";', 'suricata'],
    ['content:"a"; http_uri;', 'suricata'],
    ['classtype:malware-cnc;', 'snort2'],
    ['content:"a"; http_uri; metadata:policy balanced-ips drop;', 'snort2'],
    ['http.uri; content:"a"; metadata:ruleset community;', 'suricata'],
    ['http_uri; content:"a";', 'snort3'],
    ['content:"a",nocase;', 'snort3'],
  ])('%s is for %s', (options, dialect) => {
    expect(ruleOf(options).dialect).toBe(dialect);
  });

  it("are a file's where a rule shows none, and the file's rules agree", () => {
    const dialectAmong = (...others) => load(rules('content:"a";', ...others)).rules[0].dialect;
    expect(dialectAmong('content:"a",nocase;')).toBe('snort3');
    expect(dialectAmong('content:"a",nocase;', 'content:"a"; endswith;')).toBe('suricata');
  });

  it("let Snort's isdataat measure a message of a stream", () => {
    const frames = [
      ...HANDSHAKE,
      client(0, 'hello'),
      server(0, 'hi', 5),
      client(5, 'ab'),
      server(2, 'hi', 7),
      client(7, 'abc'),
    ];
    expect(run(rules(`${SNORT3} isdataat:!2; content:"a";`), frames).sids).toEqual([1]);
  });

  it("give Snort's classes their priorities, and its rules its ports", () => {
    const text = (options) => ruleText(options, 'alert udp any any -> any $HTTP_PORTS');
    const packets = [udp('', { dstPort: 8080 })];
    expect(run(text('classtype:malware-cnc;'), packets).alerts).toMatchObject([{ alert: { severity: 1 } }]);
    expect(run(text('classtype:trojan-activity;'), packets).alerts).toEqual([]);
  });
});

const SETS = join(process.env.SNF_CORPUS ?? '', 'rules');

it.skipIf(!process.env.SNF_CORPUS || !existsSync(SETS)).each([
  ['et-open-suricata5', 'suricata'],
  ['snort2', 'snort2'],
  ['snort3', 'snort3'],
])('loads 97% of the set %s', (set, dialect) => {
  const paths = readdirSync(join(SETS, set)).filter((name) => name.endsWith('.rules'));
  const files = paths.map((path) => ({ path, text: readFileSync(join(SETS, set, path), 'utf8') }));
  const loaded = loadRules(files, {});
  expect(loaded.rules.length / (loaded.rules.length + loaded.skipped.length)).toBeGreaterThan(0.97);
  expect(new Set(loaded.rules.map((rule) => rule.dialect))).toEqual(new Set([dialect]));
});
