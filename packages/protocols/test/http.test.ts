import { createHash } from 'node:crypto';
import { serialize } from 'node:v8';
import { brotliCompressSync, constants, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { HTTP_LIMITS, http, parseHead } from '../src/index.ts';
import { bytes, cuts, feed, mutated } from './wire.ts';

const client = (...parts) => ['client', bytes(...parts)];
const server = (...parts) => ['server', bytes(...parts)];
const GET = 'GET / HTTP/1.1\r\n\r\n';
const OK = 'HTTP/1.1 200 OK\r\n';
const EMPTY = `${OK}Content-Length: 0\r\n\r\n`;
const TEXT = 'Sphinx of black quartz, judge my vow; pack my box with five dozen liquor jugs.';
const noise = (size) => createHash('shake128', { outputLength: size }).digest();
const chunk = (data) => bytes(`${data.length.toString(16)}\r\n`, data, '\r\n');
const coded = (coding, body) =>
  bytes(`${OK}Content-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n\r\n`, body);

/** The messages up to the connection's end, with neighbouring pieces of a body joined. */
function parse(steps, sizes?) {
  const { state, messages } = feed(http, steps, sizes);
  const stateBytes = serialize(state).length;
  messages.push(...structuredClone([...http.end(state, 'client'), ...http.end(state, 'server')]));
  expect(http.isDone(state)).toBe(true);
  const all = [];
  for (const { bytes: piece, rest: _, ...message } of messages) {
    const last = all.at(-1);
    const text = piece && bytes(piece).toString('latin1');
    const goesOn =
      piece && last?.text && last.sender === message.sender && last.offset + last.text.length === message.offset;
    if (goesOn) last.text += text;
    else all.push({ ...message, text });
  }
  return {
    all,
    stateBytes,
    story: all.map((each) => each.cause ?? `${each.kind}${each.id}${each.text ? `=${each.text}` : ''}`).join(' '),
    body: all.map((each) => each.text ?? '').join(''),
    causes: all.flatMap((each) => each.cause ?? []),
  };
}

const STORIES = [
  [
    'pipelining, HEAD and responses without a body',
    [
      client(`HEAD / HTTP/1.1\r\n\r\n${GET}POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nab\r\n`),
      server(`${OK}Content-Length: 5\r\n\r\nHTTP/1.1 304 No\r\nContent-Length: 5\r\n\r\n`),
      server(`HTTP/1.1 100 Go\r\n\r\n${OK}\r\nto the close`),
    ],
    'request0 end0 request1 end1 request2 body2=ab end2 response0 end0 response1 end1 response2 response2 body2=to the close end2',
  ],
  [
    'chunks with extensions and trailers',
    [client(`PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;a=b\r\nab\r\n01\nc\n0\r\nSum: 1\r\n\r\n${GET}`)],
    'request0 body0=abc end0 request1 end1',
  ],
  ['HTTP/0.9', [client('GET /\r\n'), server('<html>')], 'request0 end0 response0 body0=<html> end0'],
  ['any token as a method', [client('a.b / HTTP/1.1\r\n\r\n')], 'request0 end0'],
  [
    'a tunnel, after a refusal',
    [
      ...[client('CONNECT a:1 HTTP/1.1\r\n\r\n'), server('HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n')],
      ...[client('CONNECT a:1 HTTP/1.1\r\n\r\n'), server(`${OK}\r\n`), client(GET)],
    ],
    'request0 end0 response0 end0 request1 end1 response1 end1 switch1',
  ],
  [
    'a body that is longer than declared',
    [client(GET), server(`${OK}Content-Length: 1\r\n\r\nabc`), client(GET), server(EMPTY)],
    'request0 end0 response0 body0=a end0 httpExcessBody body0=bc request1 end1 end0 response1 end1',
  ],
  [
    'a gap within a body',
    [server(`${OK}Content-Length: 6\r\n\r\nab`), ['server', 2], server(`ef${EMPTY}`)],
    'response0 body0=ab httpGap body0=ef end0 response1 end1',
  ],
  [
    'a gap that takes a whole response',
    [client(GET), server(EMPTY), client(GET), ['server', 40], client(GET), server(`tail HTTP/1.x${EMPTY}`)],
    'request0 end0 response0 end0 request1 end1 httpGap request2 end2 response2 end2',
  ],
  [
    'a start in mid-stream',
    [client('a=GET it\n'), server(`</p>${EMPTY}`), client(`&b=1${GET}`), server(EMPTY)],
    'httpNoStartLine httpNoStartLine response0 end0 request1 end1 response1 end1',
  ],
  [
    'the answer to an unseen HEAD',
    [server(`${OK}Content-Length: 500\r\n\r\n${OK}Content-Length: 2\r\n\r\nHT${EMPTY}`)],
    'response0 end0 response1 body1=HT end1 response2 end2',
  ],
  ['a head that the end cuts short', [server(`${OK}Server: x`)], 'response0 httpIncomplete end0'],
];

const CHUNKS = bytes(chunk(TEXT.slice(0, 9)), chunk(TEXT.slice(9)), '0\r\n\r\n');
const GZIP = gzipSync(TEXT);
const DISGUISES = Object.entries({
  gzip: coded('gzip', GZIP),
  zlib: coded('deflate', deflateSync(TEXT)),
  'raw deflate': coded('deflate', deflateRawSync(TEXT)),
  brotli: coded('br', brotliCompressSync(TEXT)),
  'stacked codings': coded('deflate, identity, gzip', gzipSync(deflateRawSync(TEXT))),
  'two gzip members': coded('gzip', bytes(gzipSync(TEXT.slice(0, 9)), gzipSync(TEXT.slice(9)))),
  'a wrong checksum': coded('gzip', bytes(GZIP.subarray(0, -8), 'checksum')),
  'a gzip header with every part': coded(
    'gzip',
    bytes(GZIP.subarray(0, 3), 0xfe, '123456\x01\0xn\0c\0??', GZIP.subarray(10)),
  ),
  'a corrupt tail': coded('deflate', bytes(deflateRawSync(TEXT, { finishFlush: constants.Z_SYNC_FLUSH }), 0xff, 0xff)),
  'a coding that is not applied': coded('gzip', TEXT),
  'compressed chunks': bytes(`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n`, chunk(GZIP), '0\r\n\r\n'),
  'stray bytes in a header': bytes(`${OK}Transfer\0-Encoding\r\n :\r\n \vchun\0ked\r\n\r\n`, CHUNKS),
  'lone CRs': bytes('HTTP/1.1 200\rA: b\rTransfer-Encoding: chunked\r\n\n', CHUNKS),
  'an indented header': bytes(`${OK}A: b\r\n Transfer-Encoding: chunked\r\n\r\n`, CHUNKS),
  'chunks that are not applied': bytes(`${OK}Transfer-Encoding: x chunked\r\n\r\n`, TEXT),
  'a line of blanks within the head': bytes(`${OK}A: b\r\n\r\r\nTransfer-Encoding: chunked\r\n\r\n`, CHUNKS),
  'a line of blanks as its end': bytes(`${OK}Content-Encoding: gzip\n \n`, GZIP),
  'junk before the status': bytes(`junk\r\n${OK}Transfer-Encoding: chunked\r\n\r\n`, CHUNKS),
  'two lengths': bytes(`${OK}Content-Length: 3\r\nContent-Length: ${TEXT.length}\r\n\r\n`, TEXT),
  'a 204': bytes('HTTP/1.1 204 No\r\nTransfer-Encoding: chunked\r\n\r\n', CHUNKS),
});

describe('http', () => {
  it.each(STORIES)('reads %s', (_, steps, story) => {
    expect(parse(steps).story).toBe(story);
    expect(parse(steps, [1]).story).toBe(story);
  });

  it.each(DISGUISES)('finds a body behind %s', (_, response) => {
    expect(parse([client(GET), server(response)]).body).toBe(TEXT);
  });

  it('gives the fields of heads, which parseHead gives again', () => {
    const [request, , response] = parse([
      client('\r\nGET  /a b HTTP/1.0\r\nHost:  x \r\nA: 1\r\n\t2\xa0\r\n\r\n'),
      server('HTTP/1.1 404 Not Found\n\n'),
    ]).all;
    const headers = [
      { name: 'Host', value: 'x' },
      { name: 'A', value: '1 2\xa0' },
    ];
    expect(request).toMatchObject({ method: 'GET', uri: '/a b', version: 'HTTP/1.0', headersAt: 20, headers });
    expect(response).toMatchObject({ status: 404, reason: 'Not Found', line: 'HTTP/1.1 404 Not Found', headers: [] });
    expect(request).toMatchObject(parseHead(request.raw, 'client'));
    expect(response).toMatchObject(parseHead(response.raw, 'server'));
  });

  it('gives trailers, offsets past a gap, and the bytes after an upgrade', () => {
    const head = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
    expect(
      parse([server(`${head}5\r\na`), ['server', 3], server('e\r\n0\r\nSum: 1\r\n\r\n')]).all.slice(3),
    ).toMatchObject([
      { offset: 4, text: 'e' },
      { bodyBytes: 5, isComplete: false, trailers: [{ name: 'Sum', value: '1' }] },
    ]);
    const { state, messages } = feed(http, [client(GET), server('HTTP/1.1 101 Go\r\nUpgrade: WebSocket\r\n\r\n\x81')]);
    expect(messages.at(-1)).toEqual({ kind: 'switch', id: 0, protocol: 'websocket', rest: Uint8Array.of(0x81) });
    expect(http.isDone(state)).toBe(true);
  });

  it('keeps a few numbers of an idle connection', () => {
    expect(parse([client(GET), server(coded('gzip', GZIP))]).stateBytes).toBeLessThan(200);
  });

  it('inflates a long body before its end, the same however it is cut', () => {
    const text = noise(40_000).toString('hex');
    const response = coded('gzip, gzip', gzipSync(gzipSync(text)));
    expect(feed(http, [server(response.subarray(0, 3000))]).kinds).toBe('response body');
    for (const sizes of [[Infinity], [1460], [97, 331]]) expect(parse([server(response)], sizes).body).toBe(text);
  });

  it('decodes brotli whatever its window, with far references and dictionary words', () => {
    const text = `${TEXT}${noise(2000).toString('hex')}${'-'.repeat(240_000)}${TEXT} international government`;
    const params = { [constants.BROTLI_PARAM_LGWIN]: 24, [constants.BROTLI_PARAM_QUALITY]: 9 };
    expect(parse([server(coded('br', brotliCompressSync(text, { params })))]).body).toBe(text);
  });

  const long = 'a'.repeat(3 * HTTP_LIMITS.headBytes);
  const bomb = bytes(TEXT, Buffer.alloc(20_000_000));
  it.each([
    ['httpHeadTooLong', [server(`${OK}A: ${long}`)]],
    ['httpHeadTooLong', [server(`${OK}Transfer-Encoding: chunked\r\n\r\n0\r\n${long}`)]],
    ['httpTooManyHeaders', [server(`${OK}${'A: b\r\n'.repeat(300)}Content-Length: 0\r\n\r\n`)]],
    ['httpTooManyPipelined', [client('HEAD / HTTP/1.1\r\n\r\n'.repeat(HTTP_LIMITS.pipelined + 1))]],
    ['httpTooManyCodings', [server(coded('gzip,'.repeat(5), GZIP))]],
    ['httpCompressedTooLong', [server(coded('gzip', gzipSync(noise(200_000))))]],
  ])('gives %s, and reads the next message', (cause, steps) => {
    expect(parse(steps, [9000]).stateBytes).toBeLessThan(4000);
    const { causes, all } = parse([...steps, server(EMPTY)], [9000]);
    expect(causes).toEqual([cause]);
    expect(all.at(-2)).toMatchObject({ kind: 'response', headers: [{ name: 'Content-Length' }] });
  });

  it('gives the start of a decompression bomb', () => {
    const once = gzipSync(bomb);
    for (const response of [coded('gzip', once), coded('gzip, gzip', gzipSync(once))]) {
      const { body, causes } = parse([server(response)], [1460]);
      expect(causes).toEqual(['httpInflatedTooLong']);
      expect(body.slice(0, TEXT.length)).toBe(TEXT);
      expect(body.length).toBeGreaterThanOrEqual(HTTP_LIMITS.inflatedBytes / 2);
      expect(body.length).toBeLessThanOrEqual(HTTP_LIMITS.inflatedBytes);
    }
    const brotli = brotliCompressSync(bomb, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });
    expect(parse([server(coded('br', brotli))]).causes).toEqual(['httpInflatedTooLong']);
  });

  it('gives the same messages however mutated traffic is cut, and keeps no more than it was given', () => {
    const samples = [...STORIES.flatMap(([, steps]) => steps), ...DISGUISES.map(([, response]) => server(response))];
    const step = fc.oneof(
      { weight: 1, arbitrary: fc.tuple(fc.constantFrom('client', 'server'), fc.integer({ min: 1, max: 50 })) },
      ...samples
        .filter(([, data]) => typeof data !== 'number')
        .map(([sender, data]) => ({ weight: 1, arbitrary: fc.tuple(fc.constant(sender), mutated(data)) })),
    );
    fc.assert(
      fc.property(fc.array(step, { minLength: 1, maxLength: 6 }), cuts, (steps, sizes) => {
        const { all, stateBytes } = parse(steps, sizes);
        expect(all).toEqual(parse(steps).all);
        expect(stateBytes).toBeLessThan(600 + 8 * steps.reduce((sum, [, data]) => sum + (data.length ?? 0), 0));
      }),
      { numRuns: 400 },
    );
  });
});
