// Builds DNS and TLS traffic, and feeds it to parsers.
import fc from 'fast-check';

/** Numbers are bytes, and strings are Latin-1. */
export const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => Buffer.from(typeof part === 'number' ? [part] : part, 'latin1')));
export const u16 = (...values) => bytes(...values.flatMap((value) => [value >> 8, value & 255]));
export function vector(size, ...parts) {
  const [length, content] = [Buffer.alloc(size), bytes(...parts)];
  length.writeUIntBE(content.length, 0, size);
  return bytes(length, content);
}

export const dnsName = (name) => bytes(...name.split('.').map((label) => vector(1, label)), 0);
export const dnsQuery = (name) => bytes(u16(7, 0x0100, 1, 0, 0, 0), dnsName(name), u16(1, 1));
const dnsRecord = (type, ...data) => bytes(u16(0xc00c, type, 1, 0, 60), vector(2, ...data));
export const DNS_RESPONSE = bytes(
  ...[u16(7, 0x8183, 1, 2, 1, 1), dnsName('www.Example.org'), u16(1, 1)],
  dnsRecord(5, vector(1, 'cdn'), u16(0xc010)),
  dnsRecord(15, u16(10, 0xc02d)),
  dnsRecord(6, u16(0xc010), dnsName('admin.test'), Buffer.alloc(20)),
  dnsRecord(1, 192, 0, 2, 1),
);

export const record = (type, ...parts) => bytes(type, 3, 3, vector(2, ...parts));
export const handshake = (type, ...parts) => bytes(type, vector(3, ...parts));
export const extension = (type, ...parts) => bytes(u16(type), vector(2, ...parts));
const RANDOM = Buffer.alloc(32, 7);
export const clientHello = (name, ...more) =>
  handshake(
    ...[1, u16(0x0303), RANDOM, vector(1, 'id'), vector(2, u16(0x1a1a, 4865, 0x1a2a)), vector(1, 0)],
    vector(
      2,
      extension(0xfafa),
      extension(0, vector(2, 0, vector(2, name))),
      extension(10, vector(2, u16(0x2a2a, 29, 23))),
      extension(11, vector(1, 0)),
      extension(16, vector(2, vector(1, 'h2'), vector(1, 'http/1.1'))),
      extension(43, vector(1, u16(0x0304, 0x0303))),
      ...more,
    ),
  );
export const serverHello = (extensions = [], random = RANDOM) =>
  handshake(2, u16(0x0303), random, 0, u16(4865), 0, vector(2, ...extensions));
export const certificates = (...chain) => handshake(11, vector(3, ...chain.map((der) => vector(3, der))));
export const SSL2_HELLO = bytes(0x80, 28, 1, u16(0x0301, 3, 0, 16), 1, 0, 0x80, Buffer.alloc(16, 1));

/** Self-signed, from `openssl req -x509`. */
export const CERTIFICATE = Buffer.from(
  `MIICUTCCAfigAwIBAgIEAJfmRzAKBggqhkjOPQQDAjByMQswCQYDVQQGEwJVUzEWMBQGA1UECgwNTcO8bGxlciwgSW5jLjEWMAgGA1UEBwwBeDAK
  BgNVBAsMA2ErYjEUMBIGA1UEAwwLYVxiLmV4YW1wbGUxHTAbBgkqhkiG9w0BCQEWDm1lQGV4YW1wbGUub3JnMB4XDTI2MTIyOTE3MjExNloXDTI3
  MDEyODE3MjExNlowcjELMAkGA1UEBhMCVVMxFjAUBgNVBAoMDU3DvGxsZXIsIEluYy4xFjAIBgNVBAcMAXgwCgYDVQQLDANhK2IxFDASBgNVBAMM
  C2FcYi5leGFtcGxlMR0wGwYJKoZIhvcNAQkBFg5tZUBleGFtcGxlLm9yZzBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABDRd0oHNu2/9NeWLXiaN
  OaQSyjEACzMBhbcQiOcas2yhea5drCeAF8/dErXz8spD28D8stYNZwoA9QxR6D2fhq6jfDB6MB0GA1UdDgQWBBQcB5Ub5hPaujlJB3JJSFMApZBT
  ljAfBgNVHSMEGDAWgBQcB5Ub5hPaujlJB3JJSFMApZBTljAPBgNVHRMBAf8EBTADAQH/MCcGA1UdEQQgMB6CCWEuZXhhbXBsZYILKi5iLmV4YW1w
  bGWHBMAAAgEwCgYIKoZIzj0EAwIDRwAwRAIgPOZQCva5SRA2TKdRw/4qYpfpgqXqRQcEISaAUF9ahlwCIGq8IvyhJQbANmWMc/E0s42JgLF2CLCR
  1CBJzF0HbqLG`,
  'base64',
);

export const cuts = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
export function cut(whole, sizes) {
  const pieces = [];
  for (let at = 0; at < whole.length; at += pieces.at(-1).length) {
    pieces.push(whole.subarray(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}

/** `whole` with a few bytes changed, and perhaps cut short. */
export const mutated = (whole) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.noBias(fc.nat(whole.length - 1)), fc.nat(255)), { maxLength: 4 }),
      fc.option(fc.nat(whole.length), { freq: 2 }),
    )
    .map(([changes, length]) => {
      const copy = Buffer.from(whole);
      for (const [at, value] of changes) copy[at] = value;
      return copy.subarray(0, length ?? undefined);
    });

/** Each step is a sender with its bytes, or with the size of a gap. As in an NF, the state moves and bytes are reused. */
export function feed(parser, steps, sizes = [Infinity]) {
  let state = parser.start();
  const messages = [];
  for (const [sender, step] of steps) {
    if (typeof step === 'number') messages.push(...parser.gap(state, sender, step));
    for (const piece of typeof step === 'number' ? [] : cut(step, sizes)) {
      const lent = Uint8Array.from(piece);
      messages.push(...structuredClone(parser.push(state, sender, lent)));
      lent.fill(0xee);
      state = structuredClone(state);
    }
  }
  return { state, messages, kinds: messages.map((message) => message.cause ?? message.kind).join(' ') };
}
