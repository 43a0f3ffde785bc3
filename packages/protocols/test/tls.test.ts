import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ja3Hash, ja3Text, parseCertificate, tls } from '../src/index.ts';
import {
  bytes,
  CERTIFICATE,
  certificates,
  clientHello,
  cut,
  cuts,
  extension,
  feed,
  handshake,
  mutated,
  record,
  SSL2_HELLO,
  serverHello,
  u16,
  vector,
} from './wire.ts';

const HELLO = record(22, clientHello('a.example'));
const CHANGE = record(20, 1);
const FINISHED = record(22, Buffer.alloc(40, 1));
const FLIGHT = bytes(serverHello(), certificates(CERTIFICATE, 'issuer'), handshake(12, 'key'), handshake(14));
const TLS_1_3 = [extension(43, u16(0x0304))];
const inRecords = (messages, sizes) => bytes(...cut(messages, sizes).map((part) => record(22, part)));
const session = (sizes) => [
  ['client', inRecords(clientHello('a.example'), sizes)],
  ['server', inRecords(FLIGHT, sizes)],
  ['client', bytes(inRecords(handshake(16, 'key'), sizes), CHANGE, FINISHED)],
  ['server', bytes(CHANGE, FINISHED, record(23, 'data'))],
];
const from = (sender, ...steps) =>
  feed(
    tls,
    steps.map((step) => [sender, step]),
    [5000],
  );

test('reads a handshake of TLS 1.2, and is done only when both sides encrypt', () => {
  const { messages, state } = feed(tls, session([9999]));
  expect(messages).toMatchObject([
    { kind: 'clientHello', sni: 'a.example', alpn: ['h2', 'http/1.1'], versions: [0x0304, 0x0303] },
    { kind: 'serverHello', version: 0x0303, isRetry: false },
    { kind: 'certificates', chain: [Uint8Array.from(CERTIFICATE), Uint8Array.from(bytes('issuer'))] },
    { type: 12 },
    { type: 14 },
    { type: 16, sender: 'client' },
  ]);
  expect([tls.isDone(feed(tls, session([9999]).slice(0, 3)).state), tls.isDone(state)]).toEqual([false, true]);
});

test('JA3 and JA3S leave out GREASE, and nothing else', () => {
  const [client, server] = feed(tls, session([9999])).messages;
  expect([ja3Text(client), ja3Text(server)]).toEqual(['771,4865-6698,0-10-11-16-43,29-23,0', '771,4865,']);
  expect(ja3Hash(server)).toBe(createHash('md5').update('771,4865,').digest('hex'));
});

test('reads both hellos again after a retry, and is done with the ServerHello of TLS 1.3', () => {
  const retry = serverHello(TLS_1_3, createHash('sha256').update('HelloRetryRequest').digest());
  const { messages, state } = feed(tls, [
    ['client', bytes(HELLO, CHANGE, record(23, 'early'))],
    ['server', bytes(record(22, retry), CHANGE)],
    ['client', record(22, clientHello('b.example'))],
    ['server', record(22, serverHello(TLS_1_3))],
  ]);
  expect(messages).toMatchObject([{}, { isRetry: true }, { sni: 'b.example' }, { version: 0x0304, isRetry: false }]);
  expect(tls.isDone(state)).toBe(true);
});

test('neither other records nor padding hide a hello', () => {
  const padded = inRecords(clientHello('a.example', extension(21, Buffer.alloc(65_000))), [16_384]);
  const { messages } = from('client', bytes(record(21, 1, 0), CHANGE, record(22), record(23), padded));
  expect(messages).toMatchObject([{ sni: 'a.example' }]);
});

test('reads the hellos of SSL 2, and records of TLS after one', () => {
  expect(from('client', SSL2_HELLO, record(22, handshake(16))).messages).toMatchObject([
    { kind: 'clientHello', legacyVersion: 0x0301, ciphers: [0x010080] },
    { type: 16 },
  ]);
  const hello = bytes(0x80, 19, 4, 0, 1, u16(2, 3, 3, 2), 'der', 1, 0, 0x80, 'id');
  expect(from('server', hello).messages).toMatchObject([{ version: 2 }, { kind: 'certificates' }]);
});

test('names the cause', () => {
  expect(from('client', bytes('GET / HTTP/1.1'), HELLO).kinds).toBe('tlsBadRecord');
  expect(from('client', record(22, handshake(1, 'short'))).kinds).toBe('tlsBadHello');
  const twice = clientHello('a.example', extension(0, vector(2, 0, vector(2, 'b.example'))));
  expect(from('client', record(22, twice)).messages).toMatchObject([
    { sni: 'a.example' },
    { cause: 'tlsBadExtension' },
  ]);
  expect(from('server', record(22, certificates(...'x'.repeat(65)))).kinds).toBe('certificates tlsChainTooLong');
  expect(tls.end(from('client', HELLO.subarray(0, 30)).state, 'client')).toMatchObject([{ cause: 'tlsTruncated' }]);
});

test('holds nothing of a message that is too long, or that it does not decode', () => {
  for (const [type, kinds] of [
    [11, 'tlsMessageTooLong'],
    [12, 'handshake'],
  ]) {
    const stream = inRecords(bytes(handshake(type, Buffer.alloc(140_000)), serverHello()), [16_384]);
    expect(from('server', stream.subarray(0, 100_000)).state.server.pending).toHaveLength(0);
    expect(from('server', stream).kinds).toBe(`${kinds} serverHello`);
  }
});

test('goes on after a gap only if that hid no header', () => {
  const flight = record(22, FLIGHT);
  const without = (start, end) => from('server', flight.subarray(0, start), end - start, flight.subarray(end)).kinds;
  expect(without(100, 200)).toBe('serverHello tlsGap handshake handshake');
  expect(without(20, 200)).toBe('tlsGap');
});

test('messages depend neither on records nor on cuts', () => {
  const { messages } = feed(tls, session([9999]));
  fc.assert(
    fc.property(cuts, cuts, (records, sizes) => {
      expect(feed(tls, session(records), sizes).messages).toEqual(messages);
    }),
    { numRuns: 30 },
  );
});

test('nor on cuts when the traffic is mutated or lost', () => {
  const steps = [['client', SSL2_HELLO], ...session([60])].map(([sender, whole]) =>
    fc.tuple(mutated(whole), fc.oneof(fc.constant(0), fc.nat(20))).map((parts) => parts.map((part) => [sender, part])),
  );
  fc.assert(
    fc.property(fc.tuple(...steps), fc.nat(1), cuts, (all, first, sizes) => {
      const taken = all.slice(first).flat();
      expect(feed(tls, taken, sizes).messages).toEqual(feed(tls, taken).messages);
    }),
  );
});

test('a mutated handshake message never throws, nor leaves more than itself in the state', () => {
  fc.assert(
    fc.property(fc.oneof(mutated(clientHello('a.example')), mutated(FLIGHT)), (messages) => {
      const state = tls.start();
      tls.push(state, 'client', record(22, messages));
      return state.client.pending.length <= messages.length;
    }),
    { numRuns: 2000 },
  );
});

describe('parseCertificate', () => {
  test('spells as Suricata does', () => {
    const name = 'C=US, O=Müller, Inc., L=x + OU=a+b, CN=a\\b.example, Email=me@example.org';
    expect(parseCertificate(CERTIFICATE)).toEqual({
      subject: name,
      issuer: name,
      serial: '00:97:E6:47',
      fingerprint: '95:4a:e0:2c:d4:30:e8:c9:9e:84:10:1a:12:ed:08:e2:69:88:7e:19',
      notBefore: 1798564876,
      notAfter: 1798564876 + 30 * 86_400,
      altNames: ['a.example', '*.b.example', '192.0.2.1'],
    });
  });

  test('keeps a negative serial, and a comma in an alternative name', () => {
    const odd = bytes(CERTIFICATE.toString('latin1').replace('\x00\x97\xe6', '\x80\x97\xe6').replace('*.b.', '*, b'));
    expect(parseCertificate(odd)).toMatchObject({
      serial: '80:97:E6:47',
      altNames: ['a.example', '*, bexample', '192.0.2.1'],
    });
  });

  test('does not take a certificate that the bytes only quote', () => {
    const pem = `\n-----BEGIN CERTIFICATE-----\n${CERTIFICATE.toString('base64')}\n-----END CERTIFICATE-----\n`;
    expect(parseCertificate(bytes(pem))).toBeUndefined();
  });

  test('never throws', () => {
    fc.assert(fc.property(mutated(CERTIFICATE), (der) => void parseCertificate(der)));
  });
});
