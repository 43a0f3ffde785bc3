import {
  endMultipart,
  type FilePart,
  type HttpBody,
  type HttpEnd,
  type HttpMessage,
  type HttpRequest,
  type HttpResponse,
  type HttpState,
  http,
  openRequest,
  type Problem,
  pushMultipart,
  type Sender,
  startMultipart,
} from '@snf/protocols';
import type { Value } from '@snf/runtime';
import type { AppBufferName } from '../../rules/buffer-names.ts';
import { bytesOf, joined, NO_BYTES, textOf } from '../bytes.ts';
import type { Judge } from '../judge.ts';
import { headOf } from '../needs.ts';
import type { Progress } from '../parts.ts';
import type { Session, Switch } from '../session.ts';
import { type Channel, startBody } from '../window.ts';
import { Exchange, MESSAGE_KEYS, type Message, RESPONSE_KEY, requestKey } from './exchange.ts';

/** Requests that are remembered while they await a response. */
const MAX_PIPELINED: number = 64;
/** Of the head of a request that another has followed. It is kept only for the record of its response. */
const MAX_AWAITING_BYTES: number = 2048;
const MAX_AHEAD_BYTES: number = 8192;
const UPGRADES: Readonly<Record<string, string>> = { h2c: 'http2', websocket: 'websocket' };
const FILE: readonly AppBufferName[] = ['file.data'];
const FORM: readonly AppBufferName[] = ['http.request_body'];
const FORM_AND_FILE: readonly AppBufferName[] = [...FORM, ...FILE];

/** `oldest` is the id of the first request that is still kept; `ahead` is what follows an unanswered CONNECT. */
type State = { parser: HttpState; oldest: number; ahead?: Uint8Array | undefined };

/** What follows a head that ends in `bytes`. */
function after({ raw }: HttpRequest, bytes: Uint8Array): Uint8Array {
  const [head, text] = [raw, bytes].map(textOf);
  let end = text.indexOf('\n') + 1;
  while (end > 0 && !head.endsWith(text.slice(Math.max(0, end - head.length), end))) end = text.indexOf('\n', end) + 1;
  return end > 0 ? bytes.subarray(end) : NO_BYTES;
}

function waitingKey(id: number): string {
  return `waiting${id}`;
}

/** Shows heads, bodies and uploaded files to the judge. */
export class HttpSession implements Session<State> {
  readonly isNeeded: boolean;
  private readonly judge: Judge;

  constructor(judge: Judge) {
    this.judge = judge;
    // CONNECT and Upgrade can lead to any protocol but DNS.
    this.isNeeded = judge.rules.namesOtherThan('dns');
  }

  start(): State {
    return { parser: http.start(), oldest: 0 };
  }

  push(state: State, sender: Sender, bytes: Uint8Array): Switch | undefined {
    const messages = http.push(state.parser, sender, bytes);
    if (sender === 'client') {
      const connect = messages.find((one): one is HttpRequest => one.kind === 'request' && one.method === 'CONNECT');
      const ahead = connect === undefined ? state.ahead && joined([state.ahead, bytes]) : after(connect, bytes);
      state.ahead = ahead?.subarray(0, MAX_AHEAD_BYTES);
    }
    const change = this.take(state, messages);
    if (sender === 'client' && this.judge.rules.lineDrops.size > 0) this.takeLine(state);
    const { ahead } = state;
    if (ahead !== undefined && messages.some((one) => one.kind === 'response' && one.status >= 300))
      state.ahead = undefined;
    return change && { ...change, ahead };
  }

  gap(state: State, sender: Sender, lostBytes: number): void {
    this.take(state, http.gap(state.parser, sender, lostBytes));
  }

  end(state: State, sender: Sender): void {
    this.take(state, http.end(state.parser, sender));
  }

  isDone({ parser }: State): boolean {
    return http.isDone(parser);
  }

  describe(sender: Sender): Value | undefined {
    const { store } = this.judge;
    const message = store.get<Message>(MESSAGE_KEYS[sender]);
    return message && new Exchange(store, sender, message).describe();
  }

  private take(state: State, messages: readonly (HttpMessage | Problem)[]): Switch | undefined {
    const { store } = this.judge;
    let exchange: Exchange | undefined;
    for (let at = 0; at < messages.length; at++) {
      const message = messages[at];
      if (message.kind === 'problem') store.ctx.count(message.cause);
      else if (message.kind === 'switch') {
        const { protocol, rest } = message;
        return { protocol: Object.hasOwn(UPGRADES, protocol) ? UPGRADES[protocol] : undefined, rest };
      } else if (message.kind === 'request' || message.kind === 'response') exchange = this.takeHead(state, message);
      else {
        const { id, sender } = message;
        if (exchange?.id !== id || exchange.sender !== sender) exchange = this.resume(sender, id);
        at = this.takeRun(exchange, messages, at) - 1;
      }
    }
    return undefined;
  }

  private resume(sender: Sender, id: number): Exchange {
    const { judge } = this;
    let message = judge.store.get<Message>(MESSAGE_KEYS[sender]);
    if (message?.id !== id) {
      message = { id, progress: judge.startProgress() };
      judge.store.put(MESSAGE_KEYS[sender], message);
    }
    return new Exchange(judge.store, sender, message);
  }

  private takeHead(state: State, head: HttpRequest | HttpResponse): Exchange {
    const { judge } = this;
    const { id } = head;
    const sender = head.kind === 'request' ? 'client' : 'server';
    if (head.kind === 'request') this.keepRequest(state, head);
    else judge.store.put(RESPONSE_KEY, head.raw);
    const exchange = this.resume(sender, id);
    exchange.setHead(head);
    if (head.kind === 'request') {
      const parts = judge.wants(exchange, FILE) ? startMultipart(head) : undefined;
      exchange.message.upload = parts && { parts };
    } else {
      this.forgetBefore(state, id);
      if (head.isInterim && head.status === 100) return exchange;
      if (exchange.progress.marks.length === 0) exchange.progress.marks = this.waitingFor(id);
    }
    judge.part(exchange, headOf(sender), exchange.head());
    return exchange;
  }

  private takeLine(state: State): void {
    const { judge } = this;
    const line = openRequest(state.parser);
    if (line === undefined || judge.store.get<Message>(MESSAGE_KEYS.client)?.id === line.id) return;
    this.keepRequest(state, line);
    const exchange = this.resume('client', line.id);
    exchange.setHead(line);
    judge.requestLine(exchange, exchange.head());
  }

  private keepRequest(state: State, { id, raw }: HttpRequest): void {
    const { judge } = this;
    const { store } = judge;
    const before = store.get<Message>(MESSAGE_KEYS.client);
    const answered = store.get<Message>(MESSAGE_KEYS.server)?.id ?? -1;
    if (before !== undefined && before.id >= answered && before.id < id) {
      const marks = judge.handOver(before.progress);
      if (marks.length > 0) store.put(waitingKey(before.id), { ...before.progress, marks });
      const head = store.get<Uint8Array>(requestKey(before.id)) ?? NO_BYTES;
      if (head.length > MAX_AWAITING_BYTES) store.shrink(requestKey(before.id), head.subarray(0, MAX_AWAITING_BYTES));
    }
    store.put(requestKey(id), raw);
    if (id - state.oldest < MAX_PIPELINED) return;
    if (answered >= 0) store.ctx.count('httpTooManyAwaiting');
    this.forgetBefore(state, id - MAX_PIPELINED + 1);
  }

  /** The marks of the rules that this request has met, and that need its response. */
  private waitingFor(id: number): Progress['marks'] {
    const { judge } = this;
    if (!judge.rules.spansTransactions) return [];
    const latest = judge.store.get<Message>(MESSAGE_KEYS.client);
    const progress = latest?.id === id ? latest.progress : judge.store.get<Progress>(waitingKey(id));
    return progress === undefined ? [] : judge.handOver(progress);
  }

  private forgetBefore(state: State, id: number): void {
    for (; state.oldest < id; state.oldest++) {
      this.judge.store.retire(requestKey(state.oldest));
      this.judge.store.retire(waitingKey(state.oldest));
    }
  }

  /** Takes the adjoining bytes of a body from `from` on as one, with their end. Returns where it stopped. */
  private takeRun(exchange: Exchange, messages: readonly (HttpMessage | Problem)[], from: number): number {
    const pieces: HttpBody[] = [];
    let end: HttpEnd | undefined;
    let at = from;
    for (; at < messages.length && end === undefined; at++) {
      const message = messages[at];
      const last = pieces.at(-1);
      if (message.kind !== 'body' && message.kind !== 'end') break;
      if (message.id !== exchange.id || message.sender !== exchange.sender) break;
      if (message.kind === 'end') end = message;
      else if (last === undefined || message.offset === last.offset + last.bytes.length) pieces.push(message);
      else break;
    }
    this.takeBody(exchange, pieces, end);
    if (end !== undefined && end.trailers.length > 0) this.takeTrailers(exchange, end);
    return at;
  }

  private takeBody(exchange: Exchange, pieces: readonly HttpBody[], end: HttpEnd | undefined): void {
    const { judge } = this;
    const { message, sender } = exchange;
    const names = sender === 'server' ? FILE : message.upload === undefined ? FORM_AND_FILE : FORM;
    const offset = pieces[0]?.offset ?? end?.bodyBytes ?? 0;
    exchange.bodyBytes = pieces.reduce((size, { bytes }) => size + bytes.length, offset);
    if (exchange.bodyBytes === 0) {
      judge.lacks(exchange, names);
      return;
    }
    const bytes = joined(pieces.map((piece) => piece.bytes));
    if (judge.wants(exchange, names)) {
      const isFile = names !== FORM;
      const channel: Channel = {
        key: `${sender}Body`,
        names,
        fileName: () => (isFile ? exchange.fileName() : undefined),
      };
      message.body ??= startBody();
      judge.body(exchange, channel, message.body, offset, bytes, end && (end.isComplete ? 'whole' : 'cut'));
    }
    if (message.upload === undefined) return;
    for (const part of pushMultipart(message.upload.parts, bytes)) this.takeFile(exchange, part);
    if (end !== undefined) for (const part of endMultipart(message.upload.parts)) this.takeFile(exchange, part);
  }

  private takeFile(exchange: Exchange, { name, offset, bytes, isLast }: FilePart): void {
    const { upload } = exchange.message;
    if (upload === undefined) return;
    const file = upload.file ?? startBody();
    upload.file = isLast ? undefined : file;
    const channel: Channel = { key: 'upload', names: FILE, fileName: () => name };
    this.judge.body(exchange, channel, file, offset, bytes, isLast ? 'whole' : undefined);
  }

  /** As in Suricata, they count among the headers. */
  private takeTrailers(exchange: Exchange, { trailers }: HttpEnd): void {
    const head = exchange.ownHead;
    const lines = bytesOf(`${trailers.map(({ name, value }) => `${name}: ${value}\r\n`).join('')}\r\n`);
    exchange.setHead({ ...head, headers: [...head.headers, ...trailers], raw: joined([head.raw, lines]) });
    this.judge.part(exchange, headOf(exchange.sender), exchange.head());
  }
}
