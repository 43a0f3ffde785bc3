import { RECOGNIZE_BYTES, recognize, type Sender, senderOf, TcpSideFlag } from '@snf/protocols';
import type { Context, Value } from '@snf/runtime';
import type { AppMatch } from '../act/actions.ts';
import type { AppHook } from '../flow/app-hook.ts';
import { type FlowState, peerOf, type Side } from '../flow/state.ts';
import type { Stream } from '../flow/stream.ts';
import type { Datagram } from '../rules/rule.ts';
import type { AppPlan, AppRules } from './app-rules.ts';
import { joined, NO_BYTES } from './bytes.ts';
import { DnsSession } from './dns.ts';
import { HttpSession } from './http/session.ts';
import { AppFlag, Identity } from './identity.ts';
import { Judge, type Surroundings } from './judge.ts';
import { LineSession } from './mail/session.ts';
import { SETTLED, type Subject } from './parts.ts';
import { senderOfFirst } from './roles.ts';
import type { Session } from './session.ts';
import { SshSession } from './ssh.ts';
import { Store } from './store.ts';
import { TlsSession } from './tls.ts';

const ROOT_KEY: string = 'app';
/** When only the records tell of a flow's protocol, it is not worth keeping more bytes than these to learn it. */
const LABEL_BYTES: number = 128;
const DNS_PORT: number = 53;
/** Of a side that waits for its peer to show the protocol. */
const MAX_FIRST_BYTES: number = 2 * RECOGNIZE_BYTES;
/** Of the raw bytes that rules see which have stream keywords beside buffers other than HTTP's. */
const MAX_RECENT_BYTES: number = 8192;

/** `first` are each side's bytes while the protocol is unknown; `lost` a gap that the parser has yet to hear of. */
type Root = { keys: string[]; session?: unknown; first?: Uint8Array[] | undefined; lost?: number[] | undefined };
type Saved = { bits: number; root: Root | undefined; values: Value[] };

/** Evaluates the rules that the end of a stream has made ready. */
export type Evaluate = (ctx: Context, sender: Datagram, stream: Stream, situation: number) => void;

/** Recognises each flow's protocol and feeds its parser. A round ends with `finish`. */
export class AppLayer implements AppHook, Surroundings {
  readonly hasRules: boolean;
  readonly identity: Identity;
  readonly judge: Judge;
  /** The bytes that the stream rules saw before this round showed the protocol. */
  readonly early: [Side, Uint8Array][] = [];
  /** Whether this round has settled the protocol of its packet's direction. */
  hasRecognised: boolean = false;
  /** The protocol that the flow has left in this round. */
  left: string | undefined = undefined;
  /** Whether the protocol has shown, in this round, that the client is the other end. */
  hasTurned: boolean = false;
  /** Whether this round has brought it anything. */
  isInRound: boolean = false;
  side: Side = 0;
  private readonly flow: FlowState;
  private readonly store: Store = new Store();
  private readonly evaluate: Evaluate;
  private readonly dns: DnsSession;
  private readonly sessions: ReadonlyMap<string, Session>;
  private root: Root | undefined = undefined;
  /** What stands for each side's packets in this round. */
  private readonly packets: (Datagram | undefined)[] = [undefined, undefined];
  private datagramBytes: Uint8Array | undefined = undefined;

  constructor(rules: AppRules, flow: FlowState, evaluate: Evaluate) {
    const judge = new Judge(rules, flow.fingerprint, this.store, this);
    this.hasRules = rules.isUsed;
    this.identity = new Identity(flow);
    this.judge = judge;
    this.flow = flow;
    this.evaluate = evaluate;
    this.dns = new DnsSession(judge);
    this.sessions = new Map<string, Session>([
      ['http', new HttpSession(judge)],
      ['dns', this.dns],
      ['tls', new TlsSession(judge)],
      ['ssh', new SshSession(judge)],
      ...(['smtp', 'ftp', 'pop3', 'imap'] as const).map((name) => [name, new LineSession(judge, name)] as const),
    ]);
  }

  ignores(side: Side): boolean {
    const { identity } = this;
    if (identity.has(AppFlag.spoke << side) && !identity.has(AppFlag.parses)) return true;
    return this.hasRules === false && !identity.isDecided && identity.has(AppFlag.failed << side);
  }

  ignoresDatagram(packet: Datagram, side: Side): boolean {
    return !this.awaitsDatagram(packet, side) && this.identity.protocol !== 'dns';
  }

  chunk(ctx: Context, sender: Datagram, { side }: Stream, bytes: Uint8Array): void {
    if (this.ignores(side)) return;
    const { identity } = this;
    const before = identity.protocolOf(side);
    this.begin(ctx, side, sender);
    this.take(side, bytes);
    const after = identity.protocolOf(side);
    this.hasRecognised = after !== before && after !== 'unknown';
  }

  datagram(ctx: Context, packet: Datagram, side: Side): void {
    const { identity } = this;
    if (this.awaitsDatagram(packet, side)) {
      this.hasRecognised = !identity.has(AppFlag.spoke << side);
      if (!identity.isDecided || identity.protocol === 'failed') this.recognizeDatagram(side, packet.payload);
      identity.bits |= AppFlag.spoke << side;
    }
    if (identity.protocol !== 'dns') return;
    this.begin(ctx, side, packet);
    this.datagramBytes = packet.payload;
    this.dns.datagram(this.senderAt(side), this.datagramBytes);
  }

  gap(ctx: Context, side: Side, lostBytes: number): void {
    const { identity } = this;
    if (identity.isDecided && !identity.has(AppFlag.parses)) return;
    this.begin(ctx, side, undefined);
    const root = this.openRoot();
    root.lost ??= [0, 0];
    root.lost[side] += lostBytes;
    this.flush();
  }

  end(ctx: Context, sender: Datagram, stream: Stream, situation: number): void {
    if (!this.identity.has(AppFlag.parses)) return;
    const { side } = stream;
    this.begin(ctx, side, sender);
    const { session: state } = this.openRoot();
    const session = this.sessionAfterGap(side);
    session?.end(state, this.senderAt(side));
    this.evaluate(ctx, sender, stream, situation);
  }

  replay(ctx: Context, side: Side, bytes: Uint8Array): void {
    this.begin(ctx, side, undefined);
    this.take(side, bytes);
    for (const { mark } of this.judge.ready) mark[1] = SETTLED;
    this.finish();
  }

  save(ctx: Context): Value {
    const { bits, isDecided } = this.identity;
    // What is kept after parsing has ended does not change.
    if (isDecided && !this.identity.has(AppFlag.parses)) return bits;
    if (bits === 0) return null;
    const root = ctx.get(ROOT_KEY) as Root | undefined;
    return { bits, root, values: root?.keys.map((key) => ctx.get(key)) ?? [] } as Value;
  }

  restore(ctx: Context, state: Value): void {
    if (typeof state === 'number') {
      this.identity.bits = state;
      return;
    }
    const { bits = 0, root = undefined, values = [] } = (state ?? {}) as Partial<Saved>;
    for (const key of (ctx.get(ROOT_KEY) as Root | undefined)?.keys ?? []) ctx.delete(key);
    ctx.put(ROOT_KEY, root as Value);
    for (const [index, key] of root?.keys.entries() ?? []) ctx.put(key, values[index]);
    this.identity.bits = bits;
  }

  /** Saves what the round has changed. */
  finish(): void {
    if (this.root !== undefined) this.flush();
    this.abandon();
  }

  /** Forgets a round, also one that an error cut short. */
  abandon(): void {
    this.hasRecognised = this.hasTurned = false;
    if (this.isInRound === true) this.endRound();
  }

  private endRound(): void {
    this.root = this.left = this.datagramBytes = this.packets[0] = this.packets[1] = undefined;
    if (this.early.length > 0) this.early.length = 0;
    this.store.forget();
    this.store.scratch.free();
    this.judge.endRound();
    this.isInRound = false;
  }

  /** The round's packet, or for the other side one with its addresses and ports only. */
  packetOf(side: Side): Datagram {
    this.isInRound = true;
    this.packets[side] ??= senderOf(this.store.ctx.flow, side);
    return this.packets[side];
  }

  fits({ rule, sender }: AppPlan, subject: Subject): boolean {
    const described = rule.spansTransaction ? 'client' : sender;
    const packet = this.packetOf(described === subject.sender ? this.side : peerOf(this.side));
    return rule.header.matches(packet, rule.services.includes(subject.protocol));
  }

  recentBytes(): Uint8Array {
    return this.datagramBytes ?? this.store.get<Uint8Array>(`recent${this.side}`) ?? NO_BYTES;
  }

  /** For the record of a rule that matched raw bytes of this side. */
  matchOf(ctx: Context, side: Side): AppMatch | undefined {
    const { identity } = this;
    const protocol = this.left ?? identity.protocol;
    if (protocol === 'unknown') return undefined;
    const describe = (): Value | undefined => {
      const sender = this.senderAt(side);
      if (this.datagramBytes !== undefined) return this.dns.describeDatagram(sender, this.datagramBytes);
      if (!identity.has(AppFlag.hasState) && this.root === undefined) return undefined;
      this.store.ctx = ctx;
      return this.sessions.get(protocol)?.describe(sender, this.openRoot().session);
    };
    return { protocol, describe };
  }

  private begin(ctx: Context, side: Side, packet: Datagram | undefined): void {
    this.isInRound = true;
    this.store.ctx = ctx;
    this.side = side;
    this.packets[side] = packet;
  }

  private senderAt(side: Side): Sender {
    return this.flow.isClient(side) ? 'client' : 'server';
  }

  private openRoot(): Root {
    if (this.root !== undefined) return this.root;
    this.isInRound = true;
    this.root = this.identity.has(AppFlag.hasState) ? (this.store.ctx.get(ROOT_KEY) as Root) : { keys: [] };
    this.store.keys = this.root.keys;
    return this.root;
  }

  private flush(): void {
    const { root, store, identity } = this;
    if (root === undefined) return;
    store.flush();
    const isKept = identity.has(AppFlag.hasState);
    const isEmpty = root.keys.length === 0 && (root.session ?? root.first ?? root.lost) === undefined;
    // One that `get` has given is saved as it is changed.
    if (isEmpty === isKept) {
      store.ctx.put(ROOT_KEY, isEmpty ? undefined : (root as Value));
      identity.bits ^= AppFlag.hasState;
    }
    this.root = undefined;
  }

  private take(side: Side, bytes: Uint8Array): void {
    const { identity } = this;
    if (!identity.isDecided) this.recognizeStream(side, bytes);
    else {
      identity.bits |= AppFlag.spoke << side;
      if (identity.has(AppFlag.parses)) this.parse(side, bytes);
    }
  }

  /** Whether it may yet show the protocol. A server answers a query whatever came before it. */
  private awaitsDatagram(packet: Datagram, side: Side): boolean {
    const { identity } = this;
    return !identity.has(AppFlag.spoke << side) || (packet.dstPort === DNS_PORT && identity.protocol === 'failed');
  }

  private recognizeDatagram(side: Side, bytes: Uint8Array): void {
    const found = recognize(bytes, this.senderAt(side), 'udp') ?? 'unknown';
    const isFirst = !this.identity.isDecided;
    this.identity.protocol = found === 'unknown' ? 'failed' : found;
    if (isFirst && senderOfFirst(found, bytes, 'udp') === 'server') this.setClient(peerOf(side));
  }

  private setClient(side: Side): void {
    this.hasTurned = !this.flow.isClient(side);
    this.flow.setClient(side);
  }

  private recognizeFirst(side: Side, bytes: Uint8Array): ReturnType<typeof recognize> {
    const isLong = !this.hasRules && bytes.length >= LABEL_BYTES;
    const found = recognize(isLong ? bytes.subarray(0, LABEL_BYTES) : bytes, this.senderAt(side), 'tcp');
    return found ?? (isLong ? 'unknown' : undefined);
  }

  private recognizeStream(side: Side, bytes: Uint8Array): void {
    const { identity, flow } = this;
    const peer = peerOf(side);
    const hasFailed = identity.has(AppFlag.failed << side);
    if (hasFailed && !this.hasRules) return;
    const root = this.openRoot();
    const before = root.first?.[side] ?? NO_BYTES;
    // Bytes after a gap begin anew; those before it are too few to be of use.
    const isAfterGap = (root.lost?.[side] ?? 0) > 0;
    const all = before.length === 0 || (isAfterGap && !hasFailed) ? bytes : joined([before, bytes]);
    const found = hasFailed ? 'unknown' : this.recognizeFirst(side, all);
    if (found === 'unknown') identity.bits |= AppFlag.failed << side;
    if (found === 'unknown' && identity.has(AppFlag.failed << peer)) {
      identity.protocol = 'failed';
      identity.bits |= AppFlag.spoke << side;
      root.first = root.lost = undefined;
    } else if (found === undefined || found === 'unknown') {
      if (found === undefined || this.hasRules) this.keepFirst(root, side, all, isAfterGap && hasFailed ? before : all);
    } else {
      const isGuessed = !flow.sideHas(0, TcpSideFlag.sentSyn) && !flow.sideHas(1, TcpSideFlag.sentSyn);
      const sender = isGuessed && !identity.hasSwitched ? senderOfFirst(found, all, 'tcp') : undefined;
      if (sender !== undefined) this.setClient(sender === 'client' ? side : peer);
      const ofPeer = root.first?.[peer] ?? NO_BYTES;
      const lostOfPeer = root.lost?.[peer] ?? 0;
      root.first = root.lost = undefined;
      if (!isAfterGap && before.length > 0) this.early.push([side, before]);
      if (ofPeer.length > 0) this.early.push([peer, ofPeer]);
      this.startProtocol(found);
      // Without a handshake, bytes of no protocol are the middle of a message.
      if (isGuessed && identity.has(AppFlag.failed << peer)) this.loseBytes(peer, ofPeer.length + lostOfPeer);
      else {
        if (ofPeer.length > 0 && identity.has(AppFlag.parses)) this.parse(peer, ofPeer);
        this.loseBytes(peer, lostOfPeer);
      }
      this.take(side, all);
    }
  }

  /** Keeps as much of `adjoining` as there is room for, and counts the rest of `all` as lost. */
  private keepFirst(root: Root, side: Side, all: Uint8Array, adjoining: Uint8Array): void {
    root.first ??= [NO_BYTES, NO_BYTES];
    root.first[side] = adjoining.subarray(0, MAX_FIRST_BYTES);
    const lost = all.length - root.first[side].length;
    if (lost > 0) root.lost ??= [0, 0];
    if (root.lost !== undefined) root.lost[side] = lost + (adjoining === all ? 0 : root.lost[side]);
  }

  private loseBytes(side: Side, count: number): void {
    if (count === 0 || !this.identity.has(AppFlag.parses)) return;
    const root = this.openRoot();
    root.lost ??= [0, 0];
    root.lost[side] += count;
  }

  private startProtocol(protocol: string): void {
    const session = this.sessions.get(protocol);
    this.identity.protocol = protocol;
    if (!session?.isNeeded) return;
    this.identity.bits |= AppFlag.parses;
    this.openRoot().session = session.start();
  }

  /** Tells the session of any bytes that this side has lost. */
  private sessionAfterGap(side: Side): Session | undefined {
    const root = this.openRoot();
    const session = this.sessions.get(this.identity.protocol);
    const lostBytes = root.lost?.[side] ?? 0;
    if (root.lost === undefined || lostBytes === 0) return session;
    root.lost[side] = 0;
    if (root.lost[peerOf(side)] === 0) root.lost = undefined;
    this.store.retire(`recent${side}`);
    session?.gap(root.session, this.senderAt(side), lostBytes);
    return session;
  }

  private parse(side: Side, bytes: Uint8Array): void {
    const { identity, store } = this;
    const { protocol } = identity;
    const root = this.openRoot();
    this.side = side;
    const session = this.sessionAfterGap(side) as Session;
    const keepsRecent = protocol !== 'http' && this.judge.rules.of(protocol).hasPayloadRules;
    if (keepsRecent) store.put(`recent${side}`, joined([this.recentBytes().subarray(-MAX_RECENT_BYTES), bytes]));
    const change = session.push(root.session, this.senderAt(side), bytes);
    if (keepsRecent && protocol === 'dns' && this.judge.firstId !== undefined) store.retire(`recent${side}`);
    if (change === undefined && !session.isDone(root.session)) return;
    root.session = root.lost = undefined;
    identity.bits &= ~AppFlag.parses;
    for (const each of [0, 1]) store.retire(`recent${each}`);
    if (change === undefined) return;
    this.left ??= protocol;
    store.retireAll();
    identity.switch();
    if (change.protocol !== undefined) this.startProtocol(change.protocol);
    if (change.ahead?.length) this.take(peerOf(side), change.ahead);
    if (change.rest.length > 0) this.take(side, change.rest);
  }
}
