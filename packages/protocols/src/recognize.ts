// Names a protocol by its first bytes. Each sign, once it has answered, answers the same for any longer start, and a
// sign is asked only when all before it have said no. So the result does not depend on how a stream is cut.
import { Cursor, latin1 } from './cursor.ts';
import { resemblesDns, resemblesDnsOverTcp } from './dns/resemblance.ts';
import type { Sender } from './parser.ts';

/** What `recognize` can give, by Suricata's names. */
export const APP_PROTOCOLS = [
  'http',
  'http2',
  'tls',
  'dns',
  'ssh',
  'smb',
  'smtp',
  'ftp',
  'imap',
  'pop3',
  'sip',
  'rfb',
  'rdp',
  'mqtt',
  'dcerpc',
  'dhcp',
  'quic',
] as const;

export type AppProtocol = (typeof APP_PROTOCOLS)[number];

/** `recognize` always has an answer for so many bytes. */
export const RECOGNIZE_BYTES = 2048;

enum Char {
  tab = 9,
  lineFeed = 10,
  carriageReturn = 13,
  space = 32,
  zero = 48,
  delete = 127,
}

const MAX_METHOD_BYTES = 64;

/** `undefined`: more bytes are needed. */
type Sign = (bytes: Uint8Array) => boolean | undefined;
type Words = (bytes: Uint8Array, at?: number) => boolean | undefined;
type Signs = readonly (readonly [AppProtocol, Sign])[];

/** ASCII's letters alone. */
function upper(byte: number): number {
  return (byte - 97) >>> 0 < 26 ? byte - 32 : byte;
}

function hasWordAt(word: string, bytes: Uint8Array, at: number): boolean | undefined {
  for (let index = 0; index < word.length; index++) {
    if (at + index === bytes.length) return undefined;
    if (upper(bytes[at + index]) !== word.charCodeAt(index)) return false;
  }
  return true;
}

/** In any case. */
function startsWith(...words: string[]): Words {
  const byInitial: string[][] = Array.from({ length: 256 }, () => []);
  for (const word of words) byInitial[word.charCodeAt(0)].push(word);
  return (bytes, at = 0) => {
    if (at === bytes.length) return undefined;
    let answer: false | undefined = false;
    for (const word of byInitial[upper(bytes[at])]) {
      const has = hasWordAt(word, bytes, at);
      if (has) return true;
      if (has === undefined) answer = undefined;
    }
    return answer;
  };
}

/** For each of the first bytes: its value, the values that it may have, or `ANY`. */
const ANY: readonly number[] = [];
function shaped(...shape: (number | readonly number[])[]): Sign {
  return (bytes) => {
    for (let at = 0; at < shape.length; at++) {
      if (at === bytes.length) return undefined;
      const allowed = shape[at];
      if (typeof allowed === 'number' ? allowed !== bytes[at] : allowed !== ANY && !allowed.includes(bytes[at])) {
        return false;
      }
    }
    return true;
  };
}

function commands(names: string, separators: string = ' \r\n'): Words {
  return startsWith(...names.split(' ').flatMap((name) => [...separators].map((separator) => name + separator)));
}

/** A greeting of 220 whose first line has this word, other than in a host's name. */
function greeting(word: RegExp): Sign {
  const isGreeting = startsWith('220 ', '220-');
  return (bytes) => {
    const starts = isGreeting(bytes);
    if (!starts) return starts;
    const end = bytes.indexOf(Char.lineFeed);
    if (end < 0) return undefined;
    // Upper case would turn a ß into ASCII.
    const line = latin1(bytes.subarray(0, end)).replaceAll('ß', '\x80').toUpperCase();
    return word.test(line.replace(/[\w-]+(\.[\w-]+)*\.[A-Z]{2,}/g, ''));
  };
}

const hasKnownMethod: Words = commands(
  'GET POST HEAD PUT DELETE OPTIONS TRACE CONNECT PATCH PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK CHECKOUT REPORT',
  ' \t',
);
const isStatusLine: Words = startsWith('HTTP/');
const isRtsp: Words = startsWith('OPTIONS RTSP:', 'OPTIONS * RTSP/');

const isTarget: Words = startsWith('/', 'HTTP:', 'HTTPS:');

function isSpace(byte: number): boolean {
  return byte === Char.space || (byte >= Char.tab && byte <= Char.carriageReturn);
}

/** What may stand between the words of a request line. */
function isBlank(byte: number): boolean {
  return isSpace(byte) && byte !== Char.lineFeed && byte !== Char.carriageReturn;
}

/** Servers take blank lines and spaces before a request, any case, and any word as a method. */
const isHttp: Sign = (bytes) => {
  const { length } = bytes;
  let start = 0;
  while (start < length && isSpace(bytes[start])) start++;
  const rtsp = isRtsp(bytes, start);
  if (rtsp !== false) return rtsp ? false : undefined;
  if (hasKnownMethod(bytes, start) || isStatusLine(bytes, start)) return true;
  let methodEnd = start;
  while (methodEnd < length && bytes[methodEnd] > Char.space && bytes[methodEnd] < Char.delete) methodEnd++;
  if (methodEnd - start > MAX_METHOD_BYTES) return false;
  if (methodEnd === length) return undefined;
  if (methodEnd === start || !isBlank(bytes[methodEnd])) return false;
  for (let at = methodEnd + 1; at < length; at++) {
    if (bytes[at] > Char.space) continue;
    if (bytes[at] === Char.lineFeed) return false;
    const mayBeVersion = at + 6 < length && (bytes[at + 6] - Char.zero) >>> 0 < 10;
    if (mayBeVersion && isBlank(bytes[at]) && isStatusLine(bytes, at + 1)) return true;
  }
  // The version may be beyond a long path.
  if (length < RECOGNIZE_BYTES) return undefined;
  let targetAt = methodEnd + 1;
  while (targetAt < length && (bytes[targetAt] === Char.tab || bytes[targetAt] === Char.space)) targetAt++;
  return isTarget(bytes, targetAt) === true;
};

const startsSsl2Hello: Sign = shaped(ANY, ANY, 1, [0, 3], [0, 1, 2, 3]);
const isSsl2ClientHello: Sign = (bytes) => {
  const starts = bytes[0] >= 0x80 && startsSsl2Hello(bytes);
  if (!starts) return starts;
  const cursor = new Cursor(bytes);
  const length = cursor.uint(2) - 0x8000;
  cursor.take(3);
  const lengthOfParts = 9 + cursor.uint(2) + cursor.uint(2) + cursor.uint(2);
  return cursor.isShort ? undefined : length === lengthOfParts;
};

const SIP_METHODS: string[] = 'INVITE REGISTER OPTIONS ACK BYE CANCEL SUBSCRIBE NOTIFY MESSAGE INFO PUBLISH'.split(' ');
const isSip: Sign = startsWith('SIP/2.0 ', ...SIP_METHODS.flatMap((name) => [`${name} SIP:`, `${name} SIPS:`]));

const BINARY: Signs = [
  ['tls', shaped([20, 21, 22, 23], 3, [0, 1, 2, 3, 4])],
  // Servers ignore the minor version of a ClientHello's record.
  ['tls', shaped(22, 3, ANY, ANY, ANY, 1)],
  ['smb', shaped(0, ANY, ANY, ANY, [0xff, 0xfe, 0xfd, 0xfc], 0x53, 0x4d, 0x42)],
  // NetBIOS's request for a session, and its acceptance.
  ['smb', shaped(0x81, 0, 0, ANY, 0x20)],
  ['smb', shaped(0x82, 0, 0, 0)],
  ['tls', isSsl2ClientHello],
  ['tls', shaped(ANY, ANY, 4, 0, 1, 0, 2)],
  ['rdp', shaped(3, 0, [0, 1], ANY, ANY, [0xe0, 0xd0], 0, 0)],
  ['mqtt', shaped(0x10, ANY, 0, [4, 6], 0x4d, 0x51)],
  ['mqtt', shaped(0x10, ANY, ANY, 0, [4, 6], 0x4d, 0x51)],
  ['dcerpc', shaped(5, 0, [0, 2, 11, 12], ANY, 0x10, 0, 0, 0)],
  ['dns', (bytes) => resemblesDnsOverTcp(bytes)],
];

const EITHER_SIDE: Signs = [
  // The commonest starts need not wait for the other signs.
  ['http', startsWith('GET ', 'POST ', 'HTTP/')],
  ['ssh', startsWith('SSH-')],
  ['http2', startsWith('PRI * HTTP/2.0\r\n')],
  ['rfb', startsWith('RFB 00')],
  ['sip', isSip],
];

const OVER_TCP: Readonly<Record<Sender, Signs>> = {
  client: [
    ...EITHER_SIDE,
    ['smtp', commands('EHLO HELO')],
    ['smtp', startsWith('MAIL FROM:')],
    ['ftp', commands('USER PASS PORT FEAT SYST')],
    ['ftp', startsWith('AUTH TLS', 'AUTH SSL', 'OPTS UTF8')],
    ['pop3', commands('CAPA APOP STLS')],
    ...BINARY,
    ['http', isHttp],
  ],
  server: [
    ...EITHER_SIDE,
    ['smtp', greeting(/SMTP|POSTFIX|SENDMAIL|EXIM/)],
    ['ftp', greeting(/FTP|FILEZILLA/)],
    ['imap', startsWith('* OK ', '* PREAUTH ')],
    ['pop3', commands('+OK')],
    ...BINARY,
    ['http', isHttp],
  ],
};

const DHCP_COOKIE_AT = 236;
const startsDhcp: Sign = shaped([1, 2]);
const isDhcpCookie: Sign = shaped(99, 130, 83, 99);
const hasQuicVersion: Sign = shaped(ANY, 0, 0, 0, 1);

const OVER_UDP: Signs = [
  ['dhcp', (bytes) => startsDhcp(bytes) && isDhcpCookie(bytes.subarray(DHCP_COOKIE_AT))],
  ['dns', (bytes) => resemblesDns(bytes, bytes.length)],
  ['quic', (bytes) => bytes[0] >= 0xc0 && bytes[5] <= 20 && bytes.length >= 1200 && hasQuicVersion(bytes)],
  ['sip', isSip],
];

const byFirstByte: Readonly<Record<Sender, (Signs | undefined)[]>> = { client: Array(256), server: Array(256) };

/** Those that a stream's first byte does not rule out. */
function signsOf(bytes: Uint8Array, sender: Sender): Signs {
  if (bytes.length === 0) return OVER_TCP[sender];
  const known = byFirstByte[sender];
  known[bytes[0]] ??= OVER_TCP[sender].filter(([, sign]) => sign(bytes.subarray(0, 1)) !== false);
  return known[bytes[0]] as Signs;
}

/**
 * The protocol of which `first` is the start of one direction, or a whole datagram, on whatever port.
 * `undefined` if it takes more of the stream to tell. Where one direction is `unknown` the other may still tell, as the
 * client's first command does after a bare greeting of 220.
 */
export function recognize(
  first: Uint8Array,
  sender: Sender,
  transport: 'tcp' | 'udp',
): AppProtocol | 'unknown' | undefined {
  const bytes = first.length > RECOGNIZE_BYTES ? first.subarray(0, RECOGNIZE_BYTES) : first;
  const isStream = transport === 'tcp';
  const canGrow = isStream && bytes.length < RECOGNIZE_BYTES;
  for (const [protocol, sign] of isStream ? signsOf(bytes, sender) : OVER_UDP) {
    const answer = sign(bytes);
    if (answer) return protocol;
    if (answer === undefined && canGrow) return undefined;
  }
  return 'unknown';
}
