import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import {
  type Certificate,
  isGrease,
  ja3Hash,
  ja3Text,
  type Problem,
  parseCertificate,
  type Sender,
  type TlsClientHello,
  type TlsMessage,
  type TlsServerHello,
  type TlsState,
  tls,
} from '@snf/protocols';
import type { Value } from '@snf/runtime';
import { plain } from './bytes.ts';
import type { Judge } from './judge.ts';
import { bodyOf, headOf } from './needs.ts';
import { type BufferReaders, LazyFields, type NumberReaders, type Progress, type Subject } from './parts.ts';
import type { Session } from './session.ts';

/** What a record tells of the hellos. */
type Facts = { sni?: string | undefined; version?: number; ja3?: string; ja3s?: string };
type State = { parser: TlsState; client: Progress; server: Progress };
type Hello = TlsClientHello | TlsServerHello;

const FACTS_KEY: string = 'tls';
const MAX_FACT_CHARS: number = 2048;
const MAX_RECENT_CERTIFICATES: number = 1024;
const MAX_RECENT_DER_BYTES: number = 8192;
const RANDOM_TIME_BYTES: number = 4;
const VERSIONS: Readonly<Record<number, string>> = {
  2: 'SSLv2',
  768: 'SSLv3',
  769: 'TLSv1',
  770: 'TLS 1.1',
  771: 'TLS 1.2',
  772: 'TLS 1.3',
};

/** By digest. A few servers have most connections, and parsing takes many times as long as hashing. */
const recentCertificates: Map<string, Certificate | undefined> = new Map();

function certificateOf(der: Uint8Array): Certificate | undefined {
  if (der.length > MAX_RECENT_DER_BYTES) return parseCertificate(der);
  const digest = createHash('sha256').update(der).digest('base64');
  if (!recentCertificates.has(digest)) {
    if (recentCertificates.size === MAX_RECENT_CERTIFICATES) recentCertificates.clear();
    recentCertificates.set(digest, parseCertificate(der));
  }
  return recentCertificates.get(digest);
}

/** A chain whose first certificate is parsed on need. */
class Chain {
  readonly certificates: readonly Uint8Array[];
  private parsed: [Certificate | undefined] | undefined = undefined;

  constructor(certificates: readonly Uint8Array[]) {
    this.certificates = certificates;
  }

  get first(): Certificate | undefined {
    this.parsed ??= [this.certificates.length > 0 ? certificateOf(this.certificates[0]) : undefined];
    return this.parsed[0];
  }
}

function utf8(text: string | undefined): Uint8Array | undefined {
  return text === undefined ? undefined : plain(Buffer.from(text));
}

function versionOf(hello: Hello): number {
  return hello.kind === 'serverHello'
    ? hello.version
    : (hello.versions.find((one) => !isGrease(one)) ?? hello.legacyVersion);
}

export const HELLO_BUFFERS: BufferReaders<Hello> = {
  'tls.sni': (hello) => (hello.kind === 'clientHello' ? hello.sni : undefined),
  'tls.alpn': ({ alpn }) => alpn,
  'tls.random': ({ random }) => random,
  'tls.random_time': ({ random }) => random.subarray(0, RANDOM_TIME_BYTES),
  'tls.random_bytes': ({ random }) => random.subarray(RANDOM_TIME_BYTES),
  'ja3.hash': ja3Hash,
  'ja3.string': ja3Text,
  'ja3s.hash': ja3Hash,
  'ja3s.string': ja3Text,
};

export const HELLO_NUMBERS: NumberReaders<Hello> = {
  'tls.version': (hello) => [versionOf(hello)],
  'tls.handshake_type': ({ kind }) => [kind === 'clientHello' ? 1 : 2],
};

export const CHAIN_BUFFERS: BufferReaders<Chain> = {
  'tls.certs': ({ certificates }) => certificates,
  'tls.cert_subject': ({ first }) => utf8(first?.subject),
  'tls.cert_issuer': ({ first }) => utf8(first?.issuer),
  'tls.cert_serial': ({ first }) => first?.serial,
  'tls.cert_fingerprint': ({ first }) => first?.fingerprint,
  'tls.subjectaltname': ({ first }) => first?.altNames.map(utf8),
};

export const CHAIN_NUMBERS: NumberReaders<Chain> = {
  'tls.handshake_type': () => [11],
  'tls.cert_chain_len': ({ certificates }) => [certificates.length],
  'tls.cert_notbefore': ({ first }) => (first === undefined ? [] : [first.notBefore]),
  'tls.cert_notafter': ({ first }) => (first === undefined ? [] : [first.notAfter]),
};

const OTHER_NUMBERS: NumberReaders<number> = { 'tls.handshake_type': (type) => [type] };

function dateOf(seconds: number | undefined): string | undefined {
  // biome-ignore lint/style/noRestrictedGlobals: formatting reads no clock.
  return Number.isFinite(seconds) ? new Date(1000 * (seconds as number)).toISOString().slice(0, 19) : undefined;
}

function ja3Of(text: string | undefined): Value | undefined {
  return text === undefined ? undefined : { hash: createHash('md5').update(text).digest('hex'), string: text };
}

/** A connection's handshake is one transaction. */
export class TlsSession implements Session<State> {
  readonly isNeeded: boolean;
  private readonly judge: Judge;

  constructor(judge: Judge) {
    this.judge = judge;
    this.isNeeded = judge.rules.names('tls');
  }

  start(): State {
    return { parser: tls.start(), client: this.judge.startProgress(), server: this.judge.startProgress() };
  }

  push(state: State, sender: Sender, bytes: Uint8Array): undefined {
    this.take(state, tls.push(state.parser, sender, bytes));
  }

  gap(state: State, sender: Sender, lostBytes: number): void {
    this.take(state, tls.gap(state.parser, sender, lostBytes));
  }

  end(state: State, sender: Sender): void {
    this.take(state, tls.end(state.parser, sender));
  }

  isDone({ parser }: State): boolean {
    return tls.isDone(parser);
  }

  describe(): Value | undefined {
    return this.judge.latest?.describe() ?? this.describeWith(undefined);
  }

  /** Certificates are not kept, so only the alerts of their own packet tell of them. */
  private describeWith(chain: Chain | undefined): Value | undefined {
    const facts = this.judge.store.get<Facts>(FACTS_KEY);
    const certificate = chain?.first;
    if (facts === undefined && certificate === undefined) return undefined;
    return {
      subject: certificate?.subject.slice(0, MAX_FACT_CHARS),
      issuerdn: certificate?.issuer.slice(0, MAX_FACT_CHARS),
      serial: certificate?.serial.slice(0, MAX_FACT_CHARS),
      fingerprint: certificate?.fingerprint,
      sni: facts?.sni,
      version: VERSIONS[facts?.version ?? 0] ?? 'UNDETERMINED',
      notbefore: dateOf(certificate?.notBefore),
      notafter: dateOf(certificate?.notAfter),
      ja3: ja3Of(facts?.ja3),
      ja3s: ja3Of(facts?.ja3s),
    } as Value;
  }

  private take(state: State, messages: readonly (TlsMessage | Problem)[]): void {
    const { judge } = this;
    let chain: Chain | undefined;
    const describe = (): Value | undefined => this.describeWith(chain);
    for (const message of messages) {
      if (message.kind === 'problem') {
        judge.store.ctx.count(message.cause);
        continue;
      }
      const { sender } = message;
      const subject: Subject = { protocol: 'tls', sender, id: 0, progress: state[sender], describe };
      if (message.kind === 'handshake') judge.part(subject, undefined, new LazyFields(message.type, {}, OTHER_NUMBERS));
      else if (message.kind === 'certificates') {
        chain = new Chain(message.chain);
        judge.part(subject, bodyOf(sender), new LazyFields(chain, CHAIN_BUFFERS, CHAIN_NUMBERS));
      } else {
        this.note(message);
        if (sender === 'server' && state.server.marks.length === 0) state.server.marks = judge.handOver(state.client);
        judge.part(subject, headOf(sender), new LazyFields(message, HELLO_BUFFERS, HELLO_NUMBERS));
      }
    }
  }

  private note(hello: Hello): void {
    const { store } = this.judge;
    const facts = { ...store.get<Facts>(FACTS_KEY) };
    const text = ja3Text(hello);
    if (text.length <= MAX_FACT_CHARS) facts[hello.kind === 'clientHello' ? 'ja3' : 'ja3s'] = text;
    if (hello.kind === 'clientHello') facts.sni = hello.sni?.slice(0, MAX_FACT_CHARS);
    else facts.version = hello.version;
    store.put(FACTS_KEY, facts);
  }
}
