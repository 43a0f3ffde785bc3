import { gzipSync } from 'node:zlib';
import { TcpFlag } from '@snf/packet';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DNS_BUFFERS, DNS_NUMBERS } from '../src/app/dns.ts';
import { REQUEST_BUFFERS, RESPONSE_BUFFERS } from '../src/app/http/fields.ts';
import { SSH_BUFFERS } from '../src/app/ssh.ts';
import { CHAIN_BUFFERS, CHAIN_NUMBERS, HELLO_BUFFERS, HELLO_NUMBERS } from '../src/app/tls.ts';
import { APP_BUFFERS, APP_NUMBERS } from '../src/rules/buffer-names.ts';
import { chainOf, client, HANDSHAKE, rules, run, server, udp, udpBack } from './support.ts';

/** Frames of a connection. Each turn is `>` or `<` and its bytes, cut into pieces of the given sizes in rotation. */
function talk(turns, sizes = [1400]) {
  const frames = [...HANDSHAKE];
  let [sent, answered, count] = [0, 0, 0];
  for (const turn of turns) {
    for (let at = 1; at < turn.length; ) {
      const piece = turn.slice(at, at + sizes[count++ % sizes.length]);
      at += piece.length;
      if (turn[0] === '>') frames.push(client(sent, piece, { tcpAck: 100 + answered }));
      else frames.push(server(answered, piece, sent));
      if (turn[0] === '>') sent += piece.length;
      else answered += piece.length;
    }
  }
  return frames;
}

const sidsOf = (lines, turns, sizes) => run(rules(...lines), talk(turns, sizes)).sids.sort((a, b) => a - b);
const http = (options) => `alert http|${options}`;
const get = (uri, more = '') => `>GET ${uri} HTTP/1.1\r\nHost: Example.com:81\r\n${more}\r\n`;
const post = (body, more = '') => `>POST /up HTTP/1.1\r\n${more}Content-Length: ${body.length}\r\n\r\n${body}`;
const ok = (body, more = '') => `<HTTP/1.1 200 OK\r\n${more}Content-Length: ${body.length}\r\n\r\n${body}`;
const u16 = (number) => String.fromCharCode(number >> 8, number & 255);
const sized = (text) => u16(text.length) + text;
const question = (name) => `${name.replace(/\.?([^.]+)/g, (_, label) => u16(label.length)[1] + label)}\0\0\x01\0\x01`;
const query = (name) => `\0\x07\x01\0\0\x01\0\0\0\0\0\0${question(name)}`;
const answer = (name) =>
  `\0\x07\x81\x80\0\x01\0\x01\0\0\0\0${question(name)}\xc0\x0c\0\x01\0\x01\0\0\0\x3c\0\x04\xc0\0\x02\x09`;
const hello = (name) => {
  const body = `\x03\x03${'r'.repeat(32)}\0${sized('\x13\x01')}\x01\0${sized(`\0\0${sized(sized(`\0${sized(name)}`))}`)}`;
  return `>\x16\x03\x01${sized(`\x01\0${sized(body)}`)}`;
};

it('reads every buffer and number that rules can name', () => {
  const readers = [REQUEST_BUFFERS, RESPONSE_BUFFERS, DNS_BUFFERS, HELLO_BUFFERS, CHAIN_BUFFERS, SSH_BUFFERS];
  const streamed = ['http.request_body', 'http.response_body', 'file.data', 'file.name'];
  expect(new Set([...readers.flatMap(Object.keys), ...streamed])).toEqual(new Set(Object.keys(APP_BUFFERS)));
  const numbers = [DNS_NUMBERS, HELLO_NUMBERS, CHAIN_NUMBERS].flatMap(Object.keys);
  expect(new Set(numbers)).toEqual(new Set(Object.keys(APP_NUMBERS)));
});

describe('HTTP', () => {
  it('matches a URI, and describes its request', () => {
    const text = rules(http('flow:established,to_server; http.uri; content:"NEEDLE";'));
    const { alerts } = run(text, talk([get('/a/%4eEEDLE'), ok('NEEDLE'), get('/b', 'Referer: NEEDLE\r\n')]));
    expect(alerts).toMatchObject([
      { app_proto: 'http', http: { hostname: 'example.com', http_port: 81, url: '/a/%4eEEDLE', http_method: 'GET' } },
    ]);
  });

  it("builds Suricata's buffers", () => {
    const exactly = (buffer, text) =>
      http(`${buffer}; content:"${text.replaceAll('\n', '|0d 0a|')}"; startswith; endswith;`);
    const lines = [
      exactly('http.header', 'Host: Example.com:81\nA: 1, 2\n'),
      exactly('http.header_names', '\nHost\nA\nCookie\n\n'),
      exactly('http.start', 'GET /x/../y HTTP/1.1\nHost: Example.com:81\nA: 1, 2\nCookie: c\n\n'),
      exactly('http.header.raw', 'Host: Example.com:81\nA:1\nCookie: c\nA: 2\n\n'),
      exactly('http.uri', '/y'),
      exactly('http.cookie', 'c'),
      exactly('http.stat_msg', 'OK'),
      exactly('file.name', '/y'),
    ];
    const turns = [get('/x/../y', 'A:1\r\nCookie: c\r\nA: 2\r\n'), ok('z')];
    expect(sidsOf(lines, turns)).toEqual(lines.map((_, index) => index + 1));
  });

  it('drops the packet that completes a rule', () => {
    const text = rules(
      'drop http|http.method; content:"POST"; http.request_body; content:"ab"; content:"cd"; distance:0;',
    );
    const frames = talk([post('..ab..cd..')], [1]);
    expect(run(text, frames).verdicts.indexOf('drop')).toBe(frames.length - 3);
  });

  it('drops the end of a request line that decides a rule', () => {
    const text = rules(
      'drop http|http.uri; content:"/a";',
      'drop http|http.uri; content:"/b"; http.host; content:!"example";',
    );
    for (const request of ['>GET /a\r\n', get('/a')]) {
      const { verdicts, sids } = run(text, talk([get('/b'), request], [1]));
      expect([verdicts.indexOf('drop'), sids]).toEqual([3 + get('/b').length - 1 + request.indexOf('\n') - 1, [1]]);
    }
  });

  it('pairs pipelined requests with their responses', () => {
    const text = 'alert http any any => any any (http.uri; content:"/b"; file.data: to_client; content:"x"; sid:1;)';
    const { alerts } = run(
      text,
      talk([get('/a') + get('/b').slice(1) + get('/c').slice(1), ok('x'), ok('x'), ok('x')]),
    );
    expect(alerts).toMatchObject([{ http: { url: '/b', status: 200 } }]);
  });

  it("shows a Snort 3 rule for responses the request's buffers", () => {
    const text = 'alert http (flow:to_client; http_uri; content:"/b",nocase; file_data; content:"x"; sid:1;)';
    expect(run(text, talk([get('/a'), ok('x'), get('/b'), ok('x')])).alerts).toMatchObject([{ src_port: 80 }]);
  });

  it.each([1, 30, 1400])('follows CONNECT when the client does not wait, in segments of %i bytes', (size) => {
    const turns = [`>CONNECT a:443 HTTP/1.1\r\n\r\n${hello('inner').slice(1)}`, '<HTTP/1.1 200 OK\r\n\r\n'];
    expect(sidsOf(['alert tls|tls.sni; content:"inner";'], turns, [size])).toEqual([1]);
  });

  it('inspects JSON that only claims to be compressed', () => {
    const body = '{"sdk_version":11026,"app_package":"com.example.one","app_version":"1.7.4","device":"35067292"}';
    expect(sidsOf([http('http.request_body; content:"device";')], [post(body, 'Content-Encoding: gzip\r\n')])).toEqual([
      1,
    ]);
  });

  it('inspects a body that never ends, or is cut off', () => {
    const lines = [http('file.data; content:"ab";'), http('file.data; content:"ab"; content:!"cd";')];
    expect(sidsOf(lines, ['>GET / HTTP/1.0\r\n\r\n', '<HTTP/1.0 200 OK\r\n\r\nab'])).toEqual([1, 2]);
    expect(sidsOf(lines, [get('/'), ok('abcd').slice(0, -1)])).toEqual([1, 2]);
    expect(sidsOf(lines, [get('/'), ok('abcd')], [1])).toEqual([1]);
  });

  it('inspects a long body to its depth, with bounded state', () => {
    const lines = ['"near"; content:"by"; distance:0;', '"deep";', '"beyond";', '"near"; depth:8192;'];
    const text = rules(...lines.map((line) => http(`file.data; content:${line}`)), http('file.data; bsize:200000;'));
    const body = `${`${`${'near'.padStart(32_000)}${'by'.padStart(8000)}`.padEnd(131_068)}deep`}beyond`.padEnd(200_000);
    const frames = talk([get('/'), ok(body)], [9000]);
    expect(run(text, frames).sids).toEqual([1, 2, 5]);
    expect(run(text, frames.slice(0, 10)).stateBytes).toBeLessThan(34_000);
  });

  it('matches nothing across a gap in a body, and goes on after it', () => {
    const frames = talk([get('/'), ok('ab-cd')], [1]);
    frames.splice(-3, 1);
    const lines = ['"abcd"', '"cd"'].map((content) => http(`file.data; content:${content};`));
    expect(run(rules(...lines), frames).sids).toEqual([2]);
  });

  it('forgets a copy with a wrong checksum', () => {
    const [decoy, real] = ['/fine', '/evil'].map((uri) => client(0, get(uri).slice(1)));
    decoy[50] ^= 1;
    expect(run(rules(http('http.uri; content:"evil";')), [...HANDSHAKE, decoy, real]).sids).toEqual([1]);
  });

  it('goes on after a reset that the receiver may not have got', () => {
    const frames = talk([get('/evil')], [7]);
    frames.splice(4, 0, client(7, '', { tcpFlags: TcpFlag.rst }));
    expect(run(rules(http('http.uri; content:"evil";')), frames).sids).toEqual([1]);
  });

  it('goes on under other rules in the middle of a body', () => {
    const frames = talk([post('ab......cd')], [1]);
    const before = rules(http('http.uri; content:"x";'), http('http.request_body; content:"ab"; content:"zz";'));
    frames.splice(-4, 0, chainOf(rules(http('http.request_body; content:"ab"; content:"cd"; fast_pattern;'))));
    expect(run(before, frames).sids).toEqual([1]);
  });
});

it('raises the same alerts however a stream is cut', () => {
  const packed = gzipSync(`${'page '.repeat(9000)}<evil> end`).toString('latin1');
  const form = '--b\r\nContent-Disposition: form-data; name="f"; filename="a.php"\r\n\r\n<?php evil\r\n--b--\r\n';
  const turns = [
    post(form, 'Content-Type: multipart/form-data; boundary=b\r\n') + get('/two').slice(1),
    ok('no evil%21'),
    `<HTTP/1.1 404 No\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n${packed.length.toString(16)}\r\n${packed}\r\n0\r\nLast: one\r\n\r\n`,
    '>CONNECT a.example:443 HTTP/1.1\r\n\r\n',
    '<HTTP/1.1 200 OK\r\n\r\n',
    hello('inner.example'),
  ];
  const lines = [
    ...[
      'content:"PO"; depth:2;',
      'file.data; content:"evil";',
      'file.data; content:"<?php"; startswith; file.name; content:".php"; endswith;',
      'http.stat_code; content:"404"; file.data; content:"<evil>"; fast_pattern; content:"end"; endswith;',
      'file.data; url_decode; content:"evil!";',
      'http.request_body; pcre:"/name=.f./"; http.uri; content:"/up";',
      'http.header; content:"Last: one";',
      'content:"form-data"; http.method; content:"POST";',
    ].map(http),
    'alert tls|tls.sni; content:"inner";',
    http('file.data; content:"no e"; content:!"%21";'),
    http('file.data; content:"evil"; endswith; flow:to_client;'),
  ];
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 500 })), { minLength: 1 }),
      (sizes) => {
        expect(sidsOf(lines, turns, sizes)).toEqual([1, 2, 2, 2, 3, 4, 5, 6, 7, 8, 9]);
      },
    ),
    { seed: 18, numRuns: 20 },
  );
});

it('throws nothing on damaged traffic, and keeps little of it', () => {
  const text = rules(
    http('http.uri; content:"a"; file.data; content:"b"; content:!"c";'),
    http('content:"a"; http.header; content:"b";'),
    'alert tcp|file.name; content:"a"; file.data; url_decode; content:"b";',
    'alert tls|content:"a"; tls.sni; content:"b";',
    'alert dns|content:"a"; dns.query; content:"b";',
    'alert ssh|ssh.proto; content:"2";',
  );
  const pieces = fc.constantFrom(
    ...[
      get('/a'),
      post('ab'),
      ok('ab'),
      hello('ab'),
      `>${sized(query('ab'))}`,
      '>SSH-2.0-a\n',
      '<* OK {9}\r\n',
      '<+OK\r\n',
    ],
    ...[
      '>CONNECT a:1 HTTP/1.1\r\n\r\n',
      '<HTTP/1.1 101 A\r\nUpgrade: b\r\n\r\n',
      '<HTTP/1.1 100 A\r\n\r\n',
      '<220 a\r\n',
    ],
    ...['>EHLO a\r\nDATA\r\n', '>STARTTLS\r\n', '>Content-Type: multipart/a; boundary=b\r\n\r\n--b\r\n', '>\r\n.\r\n'],
  );
  const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom('lose', 'repeat', 'flip', 'swap')), { maxLength: 4 });
  fc.assert(
    fc.property(fc.array(pieces, { minLength: 2, maxLength: 8 }), damage, (turns, changes) => {
      const frames = talk(turns, [23, 5]);
      for (const [number, change] of changes) {
        const at = number % frames.length;
        const flipped = frames[at].map((byte, index, { length }) => (index === length - 1 ? byte ^ 32 : byte));
        if (change === 'swap') frames.push(...frames.splice(at, 1));
        else
          frames.splice(at, 1, ...{ lose: [], repeat: [frames[at], frames[at]], flip: [flipped, frames[at]] }[change]);
      }
      expect(run(text, frames).stateBytes).toBeLessThan(8000);
    }),
    { seed: 18, numRuns: 60 },
  );
});

describe('rules of both kinds on one packet', () => {
  it('see the flowbits that the other kind sets', () => {
    const lines = [
      'alert tcp|content:"GET"; flowbits:isset,uri;',
      http('http.uri; content:"/a"; flowbits:isset,raw;'),
      http('http.uri; content:"/a"; flowbits:set,uri; noalert;'),
      'alert tcp|content:"GET"; flowbits:set,raw; noalert;',
    ];
    expect(sidsOf(lines, [get('/a')])).toEqual([1, 2]);
  });

  it('let a pass rule go first, but not for an earlier transaction', () => {
    const text = rules('pass tls|tls.sni; content:"good";', 'drop tls|flow:to_server;');
    expect(['good', 'bad'].map((name) => run(text, talk([hello(name)])).verdicts.at(-1))).toEqual(['forward', 'drop']);
    const uris = rules('pass http|http.uri; content:"good";', 'drop http|http.uri; content:"bad";');
    expect(run(uris, talk([get('/bad') + get('/good').slice(1)])).verdicts.at(-1)).toBe('drop');
  });
});

describe('other protocols', () => {
  it('DNS has its names over UDP and TCP, also when the answer is seen first', () => {
    const lines = [
      'alert dns|dns.query; content:"a.example";',
      'alert dns|flow:to_client; dns.answers.rrname; content:"a.";',
    ];
    expect(run(rules(...lines), [udp(query('a.example')), udpBack(answer('a.example'))]).alerts).toMatchObject([
      { app_proto: 'dns', dns: { type: 'request', id: 7, queries: [{ rrname: 'a.example', rrtype: 'A' }] } },
      { dns: { rcode: 'NOERROR', answers: [{ ttl: 60, rdata: '192.0.2.9' }] } },
    ]);
    expect(run(rules(...lines), [udpBack(answer('a.example'))]).sids).toEqual([2]);
    expect(sidsOf(lines, [`>${sized(query('a.example')).repeat(2)}`], [5])).toEqual([1, 1]);
  });

  it('a rule for a protocol sees the bytes that came before it was known', () => {
    const lines = ['alert ftp|flow:to_client; content:"welcome";', 'alert smtp|content:"welcome";'];
    expect(sidsOf(lines, ['<220 welcome\r\n', '>USER a\r\n'])).toEqual([1]);
    expect(sidsOf(lines, ['<220 welcome\r\n', '>EHLO a\r\n'], [2])).toEqual([2]);
  });

  it('STARTTLS is followed only if the server agrees', () => {
    const text = rules('alert tls|tls.sni; content:"mx";', 'alert smtp|content:"VRFY";');
    const start = ['<220 mx ESMTP\r\n', '>EHLO a\r\n', '<250 ok\r\n', '>STARTTLS\r\n'];
    expect(run(text, talk([...start, '<220 go\r\n', hello('mx')], [3])).alerts).toMatchObject([{ tls: { sni: 'mx' } }]);
    expect(run(text, talk([...start, '<454 no\r\n', hello('mx'), '>\r\nVRFY a\r\n'])).sids).toEqual([2]);
  });

  it.each([1, 1400])('the attachments of a mail are files, in segments of %i bytes', (size) => {
    const file = 'Content-Disposition: attachment;\r\n filename="a.exe"\r\nContent-Transfer-Encoding: base64';
    const mail = `Content-Type: multipart/mixed; boundary="b"\r\n\r\n--b\r\n\r\ntext\r\n--b\r\n${file}\r\n\r\nTVp\r\nldmls\r\n--b--\r\n`;
    const lines = ['file.data; content:"MZevil"; bsize:6; file.name; content:"a.exe";', 'file.data; content:"text";'];
    for (const turns of [
      ['>EHLO a\r\nDATA\r\n', `>${mail}.\r\n`],
      [`>EHLO a\r\nBDAT 9\r\n${mail.slice(0, 9)}BDAT ${mail.length - 9} LAST\r\n${mail.slice(9)}`],
      ['<+OK hello\r\n', '>RETR 1\r\n', `<+OK\r\n${mail}.\r\n`],
      ['<* OK hello\r\n', '>a FETCH 1 BODY[]\r\n', `<* 1 FETCH (BODY[] {${mail.length}}\r\n${mail})\r\n`],
    ]) {
      expect(
        sidsOf(
          lines.map((line) => `alert tcp|${line}`),
          turns,
          [size],
        ),
      ).toEqual([1]);
    }
  });

  it('SSH has its banner, and app-layer-protocol holds once for each direction', () => {
    const lines = [
      'alert ssh|ssh.software; content:"Evil";',
      'alert tcp|app-layer-protocol:ssh;',
      'alert tcp|app-layer-protocol:!ssh;',
    ];
    expect(sidsOf(lines, ['<SSH-2.0-Good\r\n', '>SSH-2.0-Evil\r\n', '>more'], [6])).toEqual([1, 2, 2]);
  });

  it('stream rules apply to traffic that does not parse', () => {
    const lines = ['alert tls|tls.sni; content:"x";', 'alert tls|content:"evil";'];
    expect(sidsOf(lines, ['>\x16\x03\x01\0\x04\x01\xff\xff\xff', '>junk evil'])).toEqual([2]);
  });

  it('stream_size counts from the SYN', () => {
    expect(sidsOf(['alert tcp|content:"c"; stream_size:client,=,4;'], ['>abcc'], [1])).toEqual([1]);
  });
});
