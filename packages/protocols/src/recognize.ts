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

/** `undefined`: more bytes are needed. `text` is the same bytes, in upper case. */
type Sign = (text: string, bytes: Uint8Array) => boolean | undefined;
type Signs = readonly (readonly [AppProtocol, Sign])[];

function startsWith(...words: string[]): Sign {
  const byInitial = new Map<number, string[]>();
  for (const word of words) byInitial.set(word.charCodeAt(0), [...(byInitial.get(word.charCodeAt(0)) ?? []), word]);
  return (text) => {
    if (text === '') return undefined;
    const alike = byInitial.get(text.charCodeAt(0));
    if (alike === undefined) return false;
    let answer: false | undefined = false;
    for (const word of alike) {
      if (text.startsWith(word)) return true;
      if (word.startsWith(text)) answer = undefined;
    }
    return answer;
  };
}

/** For each of the first bytes: its value, the values that it may have, or `ANY`. */
const ANY: readonly number[] = [];
function shaped(...shape: (number | readonly number[])[]): Sign {
  return (_text, bytes) => {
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

function commands(names: string, separators: string = ' \r\n'): Sign {
  return startsWith(...names.split(' ').flatMap((name) => [...separators].map((separator) => name + separator)));
}

/** A greeting of 220 whose first line has this word, other than in a host's name. */
function greeting(word: RegExp): Sign {
  const isGreeting = startsWith('220 ', '220-');
  return (text, bytes) => {
    const starts = isGreeting(text, bytes);
    if (!starts) return starts;
    const end = text.indexOf('\n');
    return end < 0 ? undefined : word.test(text.slice(0, end).replace(/[\w-]+(\.[\w-]+)*\.[A-Z]{2,}/g, ''));
  };
}

const hasKnownMethod: Sign = commands(
  'GET POST HEAD PUT DELETE OPTIONS TRACE CONNECT PATCH PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK CHECKOUT REPORT',
  ' \t',
);
const isStatusLine: Sign = startsWith('HTTP/');
const isRtsp: Sign = startsWith('OPTIONS RTSP:', 'OPTIONS * RTSP/');

/** Servers take blank lines and spaces before a request, any case, and any word as a method. */
const isHttp: Sign = (whole, bytes) => {
  const text = whole.replace(/^[\t-\r ]+/, '');
  const rtsp = isRtsp(text, bytes);
  if (rtsp !== false) return rtsp ? false : undefined;
  if (hasKnownMethod(text, bytes) || isStatusLine(text, bytes)) return true;
  const method = /^[!-~]{1,64}[\t\v\f ]/.exec(text);
  if (!method) return /^[!-~]{0,64}$/.test(text) ? undefined : false;
  const end = text.indexOf('\n');
  if (/[\t\v\f ]HTTP\/\d/.test(text.slice(method[0].length, end < 0 ? undefined : end))) return true;
  if (end >= 0) return false;
  // The version may be beyond a long path.
  return bytes.length < RECOGNIZE_BYTES ? undefined : /^[\t ]*(\/|HTTPS?:)/.test(text.slice(method[0].length));
};

const startsSsl2Hello: Sign = shaped(ANY, ANY, 1, [0, 3], [0, 1, 2, 3]);
const isSsl2ClientHello: Sign = (text, bytes) => {
  const starts = bytes[0] >= 0x80 && startsSsl2Hello(text, bytes);
  if (!starts) return starts;
  const cursor = new Cursor(bytes);
  const length = cursor.uint(2) - 0x8000;
  cursor.take(3);
  const lengthOfParts = 9 + cursor.uint(2) + cursor.uint(2) + cursor.uint(2);
  return cursor.isShort ? undefined : length === lengthOfParts;
};

const SIP_METHODS: string[] = 'INVITE REGISTER OPTIONS ACK BYE CANCEL SUBSCRIBE NOTIFY MESSAGE INFO PUBLISH'.split(' ');
const SIP_START_BYTES = 16;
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
  ['dns', (_text, bytes) => resemblesDnsOverTcp(bytes)],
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
  ['dhcp', (text, bytes) => startsDhcp(text, bytes) && isDhcpCookie(text, bytes.subarray(DHCP_COOKIE_AT))],
  ['dns', (_text, bytes) => resemblesDns(bytes, bytes.length)],
  ['quic', (text, bytes) => bytes[0] >= 0xc0 && bytes[5] <= 20 && bytes.length >= 1200 && hasQuicVersion(text, bytes)],
  ['sip', isSip],
];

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
  const bytes = first.subarray(0, RECOGNIZE_BYTES);
  const isStream = transport === 'tcp';
  const canGrow = isStream && bytes.length < RECOGNIZE_BYTES;
  // Upper case would turn a ß into ASCII.
  const text = latin1(bytes.subarray(0, isStream ? undefined : SIP_START_BYTES))
    .replaceAll('ß', '\x80')
    .toUpperCase();
  for (const [protocol, sign] of isStream ? OVER_TCP[sender] : OVER_UDP) {
    const answer = sign(text, bytes);
    if (answer) return protocol;
    if (answer === undefined && canGrow) return undefined;
  }
  return 'unknown';
}
