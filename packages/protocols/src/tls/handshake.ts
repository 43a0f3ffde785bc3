// Decodes whole handshake messages. One whose end is malformed is given as far as it goes, and followed by a problem.
import { Buffer } from 'node:buffer';
import { Cursor, latin1, NO_BYTES } from '../cursor.ts';
import { type Problem, problem, type Sender } from '../parser.ts';
import type { TlsHello, TlsMessage } from './message.ts';

export type Decoder = (sender: Sender, body: Uint8Array) => (TlsMessage | Problem)[];

enum Extension {
  serverName = 0,
  groups = 10,
  pointFormats = 11,
  alpn = 16,
  versions = 43,
}

const MAX_CERTIFICATES = 64;
/** RFC 8446, section 4.1.3. */
const RETRY_RANDOM: Buffer = Buffer.from('cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c', 'hex');

function numbers(bytes: Uint8Array, size: number): number[] {
  const values: number[] = [];
  for (const cursor = new Cursor(bytes); cursor.left >= size; ) values.push(cursor.uint(size));
  return values;
}

class Extensions {
  readonly types: number[] = [];
  private readonly bodies: Map<number, Uint8Array> = new Map();
  private isMalformed: boolean;

  /** They are the rest of a hello, which may have none. */
  constructor(hello: Cursor) {
    const all = new Cursor(hello.left > 0 ? hello.vector(2) : NO_BYTES);
    this.isMalformed = hello.isShort;
    while (all.left >= 4) {
      const type = all.uint(2);
      const body = all.vector(2);
      this.types.push(type);
      if (this.bodies.has(type)) this.isMalformed = true;
      else this.bodies.set(type, body);
    }
    this.isMalformed ||= all.isShort || all.left > 0;
  }

  /** The content of an extension that is one list, whose length has `size` bytes. */
  list(type: Extension, size: number): Uint8Array {
    const body = this.bodies.get(type);
    if (!body) return NO_BYTES;
    const cursor = new Cursor(body);
    const list = cursor.vector(size);
    this.isMalformed ||= cursor.isShort;
    return list;
  }

  alpn(): string[] {
    const names: string[] = [];
    const list = new Cursor(this.list(Extension.alpn, 2));
    while (list.left > 0) names.push(latin1(list.vector(1)));
    this.isMalformed ||= list.isShort;
    return names;
  }

  serverName(): string | undefined {
    const list = new Cursor(this.list(Extension.serverName, 2));
    let first: string | undefined;
    while (list.left > 0) {
      const isHostName = list.uint(1) === 0;
      const name = list.vector(2);
      this.isMalformed ||= list.isShort || !isHostName || first !== undefined;
      if (isHostName && !list.isShort) first ??= latin1(name);
    }
    return first;
  }

  chosenVersion(): number | undefined {
    return numbers(this.bodies.get(Extension.versions) ?? NO_BYTES, 2)[0];
  }

  withProblems(hello: TlsMessage): (TlsMessage | Problem)[] {
    return this.isMalformed ? [hello, problem('tlsBadExtension')] : [hello];
  }
}

function readStart(cursor: Cursor): Pick<TlsHello, 'legacyVersion' | 'random' | 'sessionId'> {
  return { legacyVersion: cursor.uint(2), random: cursor.take(32), sessionId: cursor.vector(1) };
}

const decodeClientHello: Decoder = (sender, body) => {
  const cursor = new Cursor(body);
  const start = readStart(cursor);
  const ciphers = numbers(cursor.vector(2), 2);
  cursor.vector(1); // Compression methods.
  if (cursor.isShort) return [problem('tlsBadHello')];
  const extensions = new Extensions(cursor);
  const versions = numbers(extensions.list(Extension.versions, 1), 2);
  return extensions.withProblems({
    kind: 'clientHello',
    sender,
    ...start,
    ciphers,
    extensions: extensions.types,
    alpn: extensions.alpn(),
    sni: extensions.serverName(),
    versions: versions.length > 0 ? versions : [start.legacyVersion],
    groups: numbers(extensions.list(Extension.groups, 2), 2),
    pointFormats: numbers(extensions.list(Extension.pointFormats, 1), 1),
  });
};

/** The drafts of TLS 1.3 before the 22nd have no session id or compression method in a ServerHello. */
function isEarlyDraft(version: number): boolean {
  return version >= 0x7f00 && version < 0x7f16;
}

const decodeServerHello: Decoder = (sender, body) => {
  const cursor = new Cursor(body);
  const legacyVersion = cursor.uint(2);
  const random = cursor.take(32);
  const sessionId = isEarlyDraft(legacyVersion) ? NO_BYTES : cursor.vector(1);
  const ciphers = [cursor.uint(2)];
  if (!isEarlyDraft(legacyVersion)) cursor.take(1);
  if (cursor.isShort) return [problem('tlsBadHello')];
  const extensions = new Extensions(cursor);
  return extensions.withProblems({
    kind: 'serverHello',
    sender,
    legacyVersion,
    random,
    sessionId,
    ciphers,
    extensions: extensions.types,
    alpn: extensions.alpn(),
    version: extensions.chosenVersion() ?? legacyVersion,
    isRetry: RETRY_RANDOM.equals(random),
  });
};

const decodeCertificates: Decoder = (sender, body) => {
  const cursor = new Cursor(body);
  const list = new Cursor(cursor.vector(3));
  const chain: Uint8Array[] = [];
  while (list.left > 0 && chain.length < MAX_CERTIFICATES) {
    const der = list.vector(3);
    if (!list.isShort) chain.push(der);
  }
  const message: TlsMessage = { kind: 'certificates', sender, chain };
  if (cursor.isShort || list.isShort) return [message, problem('tlsBadChain')];
  return list.left > 0 ? [message, problem('tlsChainTooLong')] : [message];
};

/** By handshake type. */
export const DECODERS: ReadonlyMap<number, Decoder> = new Map([
  [1, decodeClientHello],
  [2, decodeServerHello],
  [11, decodeCertificates],
]);

/** A record of SSL 2 that should be a hello. Clients of later versions have sent theirs so too. */
export const decodeSsl2Hello: Decoder = (sender, body) => {
  const cursor = new Cursor(body);
  const type = cursor.uint(1);
  const isClients = type === 1;
  if (!isClients) cursor.take(2); // Whether the session is resumed, and the certificate's type.
  const version = cursor.uint(2);
  const [first, second, random] = [cursor.uint(2), cursor.uint(2), cursor.uint(2)].map((size) => cursor.take(size));
  if (cursor.isShort || !(isClients || type === 4)) return [problem('tlsBadHello')];
  const common = { sender, legacyVersion: version, random, extensions: [], alpn: [] };
  if (isClients) {
    const offer = { sessionId: second, ciphers: numbers(first, 3), versions: [version] };
    return [{ kind: 'clientHello', ...common, ...offer, sni: undefined, groups: [], pointFormats: [] }];
  }
  const choice = { sessionId: NO_BYTES, ciphers: numbers(second, 3), version, isRetry: false };
  const hello: TlsMessage = { kind: 'serverHello', ...common, ...choice };
  return first.length > 0 ? [hello, { kind: 'certificates', sender, chain: [first] }] : [hello];
};
