import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as protocols from '../src/index.ts';
import { bytes, cut, cuts, mutated } from './wire.ts';

const { cookies, fileNameOf, headerLines, headerNames, hostOf, normalizeUri, parseHead } = protocols;
const request = (uri, ...headers) =>
  parseHead(bytes([`GET ${uri} HTTP/1.1`, ...headers, '', ''].join('\r\n')), 'client');

describe('normalizeUri', () => {
  it.each([
    ['/A/b.c?d=e', '/A/b.c?d=e'],
    ['http://u@host:80/a?b#c', '/a?b#c'],
    ['/a//b/./c/../%64\\e%2ff/..', '/a/b/d/e/'],
    ['/../../a?b=/../%41//', '/a?b=/../A//'],
    ['/a/..%c0%af%u0062%uff0e%ef%bd%83', '/b.c'],
    ['/%zz%4', '/%zz%4'],
    ['/a%3f/../b', '/b'],
    ['/%2541+?a+%2541%2b', '/%41+?a+%41+', '/A+?a A+'],
  ])('reads %s', (uri, suricata, snort = suricata) => {
    expect([normalizeUri(uri), normalizeUri(uri, 'snort')]).toEqual([suricata, snort]);
  });
});

describe('header views', () => {
  it('merge repeats, and keep cookies apart', () => {
    const head = request('/', 'A:1', 'Cookie: c=1', 'B:  2', 'a: 3');
    expect(headerLines(head)).toBe('A: 1, 3\r\nB: 2\r\n');
    expect(headerNames(head)).toBe('\r\nA\r\nCookie\r\nB\r\n\r\n');
    expect(cookies(head)).toBe('c=1');
    expect(cookies(parseHead(bytes('HTTP/1.1 200\nSet-Cookie: d=2\n\n'), 'server'))).toBe('d=2');
  });

  it('find the host', () => {
    expect(hostOf(request('/', 'Host: A.Test.:81'))).toEqual({ raw: 'A.Test.:81', name: 'a.test', port: 81 });
    expect(hostOf(request('http://u:p@B/', 'Host: a'))).toEqual({ raw: 'B', name: 'b', port: undefined });
    expect(hostOf(request('/', 'Host: [::1]:81'))).toMatchObject({ name: '[::1]', port: 81 });
    expect(hostOf(request('/'))).toBeUndefined();
  });

  it.each([
    ['attachment; filename=a b.exe ; size=1', 'a b.exe'],
    ['form-data; name="; filename=no"; FileName="a;\\"b"', 'a;"b'],
    ["attachment; filename=a; filename*=UTF-8''b%2eexe", 'b.exe'],
    ['inline', undefined],
  ])('find the file name in %s', (value, name) => {
    expect(fileNameOf(request('/', `Content-Disposition: ${value}`))).toBe(name);
  });
});

describe('multipart', () => {
  const part = (parameters, content) => `--xy\r\nContent-Disposition: form-data; ${parameters}\r\n\r\n${content}\r\n`;
  const BODY = bytes(part('filename="a"', '1\r\n--xyz\r\n'), part('name=b', '2'), part('filename=c', ''), '--xy--\r\n');

  function files(body, sizes = [Infinity]) {
    let state = protocols.startMultipart(request('/', 'Content-Type: multipart/form-data; boundary="xy"'));
    const parts = cut(body, sizes).flatMap((piece) => {
      state = structuredClone(state);
      return protocols.pushMultipart(state, piece);
    });
    const found = [];
    for (const { index, name, offset, bytes: piece, isLast } of [...parts, ...protocols.endMultipart(state)]) {
      const before = found[index]?.[1] ?? '';
      expect(offset).toBe(before.length);
      found[index] = [name, before + bytes(piece).toString('latin1'), isLast];
    }
    return found;
  }

  it('gives the files alone', () => {
    expect(files(BODY)).toEqual([
      ['a', '1\r\n--xyz\r\n', true],
      ['c', '', true],
    ]);
    expect(protocols.startMultipart(request('/', 'Content-Type: text/plain; boundary=xy'))).toBeUndefined();
  });

  it('gives the same however a mutated body is cut', () => {
    fc.assert(fc.property(mutated(BODY), cuts, (body, sizes) => void expect(files(body, sizes)).toEqual(files(body))));
  });
});
