import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RECOGNIZE_BYTES, recognize } from '../src/index.ts';
import {
  bytes,
  clientHello,
  DNS_RESPONSE,
  dnsName,
  dnsQuery,
  mutated,
  record,
  SSL2_HELLO,
  u16,
  vector,
} from './wire.ts';

const STREAMS = [
  ['http', 'client', 'GET /'],
  ['http', 'client', '\r\n\r\n get\t/'],
  ['http', 'client', 'BREW /pot HTTP/1.1\r\n'],
  ['http', 'client', `BREW /${'a'.repeat(RECOGNIZE_BYTES)}`],
  ['http', 'server', '\nHTTP/1.1 200 OK\r\n'],
  ['http2', 'client', 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'],
  ['tls', 'client', record(22, clientHello('a.example'))],
  ['tls', 'client', SSL2_HELLO],
  ['tls', 'server', record(21, 2, 40)],
  ['dns', 'client', vector(2, dnsQuery('a.example'))],
  ['dns', 'server', vector(2, DNS_RESPONSE)],
  ['ssh', 'server', 'SSH-2.0-x\r\n'],
  ['smb', 'client', '\0\0\0\x44\xfeSMB'],
  ['smtp', 'server', '220 ftp.example.org ESMTP\r\n'],
  ['ftp', 'server', '220 smtp.example.org (vsFTPd 3.0)\r\n'],
  ['unknown', 'server', '220 ftp.example.org ready\r\n'],
  ['smtp', 'client', 'ehlo me\r\n'],
  ['ftp', 'client', 'USER me\r\n'],
  ['sip', 'client', 'OPTIONS sip:me SIP/2.0\r\n'],
  ['unknown', 'client', 'OPTIONS rtsp://a RTSP/1.0\r\n'],
  ['unknown', 'client', 'NICK me\r\nGET / HTTP/1.1\r\n'],
  ['unknown', 'client', ' '.repeat(RECOGNIZE_BYTES)],
].map(([protocol, sender, start]) => ({ protocol, sender, start: bytes(start) }));

test.each(STREAMS)('%#: $protocol from a $sender', ({ protocol, sender, start }) => {
  expect(recognize(start, sender, 'tcp')).toBe(protocol);
});

test('more bytes never change an answer', () => {
  const starts = STREAMS.map(({ sender, start }) => fc.tuple(fc.constant(sender), mutated(start.subarray(0, 50))));
  fc.assert(
    fc.property(fc.oneof(...starts), ([sender, start]) => {
      let answer = recognize(bytes(), sender, 'tcp');
      for (let length = 1; length <= start.length; length++) {
        const next = recognize(start.subarray(0, length), sender, 'tcp');
        if (answer !== undefined && next !== answer) return false;
        answer = next;
      }
      return true;
    }),
    { numRuns: 1000 },
  );
});

test('a datagram is DNS even with bytes after it, and NetBIOS, zeros and noise are not', () => {
  const of = (datagram) => recognize(datagram, 'client', 'udp');
  expect([dnsQuery('a.example'), bytes(dnsQuery('a'), 'more'), DNS_RESPONSE].map(of)).toEqual(['dns', 'dns', 'dns']);
  const netbios = bytes(u16(1, 0x0110, 1, 0, 0, 0), dnsName('CA'.repeat(16)), u16(32, 1));
  const noise = Array.from({ length: 2000 }, (_, seed) => createHash('sha512').update(`${seed}`).digest());
  const others = [netbios, bytes(), Buffer.alloc(48), dnsQuery('a').subarray(0, -1), ...noise];
  expect(new Set(others.map(of))).toEqual(new Set(['unknown']));
});
