import {
  fileNameOf,
  type HttpRequestHead,
  type HttpResponseHead,
  type MultipartState,
  normalizeUri,
  parseHead,
  type Sender,
} from '@snf/protocols';
import type { Value } from '@snf/runtime';
import { NO_BYTES } from '../bytes.ts';
import { type Fields, LazyFields, type Progress, type Subject } from '../parts.ts';
import type { Store } from '../store.ts';
import type { Body } from '../window.ts';
import { describeHttp, REQUEST_BUFFERS, RESPONSE_BUFFERS } from './fields.ts';

/** The latest message of one end. */
export type Message = {
  id: number;
  progress: Progress;
  body?: Body;
  upload?: { parts: MultipartState; file?: Body | undefined } | undefined;
};

export const MESSAGE_KEYS: Readonly<Record<Sender, string>> = { client: 'httpClient', server: 'httpServer' };
export const RESPONSE_KEY: string = 'response';

export function requestKey(id: number): string {
  return `request${id}`;
}

/** One end's message in a transaction. Heads that came in earlier packets are parsed again only on need. */
export class Exchange implements Subject {
  readonly protocol: string = 'http';
  readonly sender: Sender;
  readonly id: number;
  readonly message: Message;
  /** The body's size so far. */
  bodyBytes: number;
  private readonly store: Store;
  private knownRequest: HttpRequestHead | undefined = undefined;
  private knownResponse: HttpResponseHead | undefined = undefined;
  private fields: Fields | undefined = undefined;

  constructor(store: Store, sender: Sender, message: Message) {
    this.store = store;
    this.sender = sender;
    this.id = message.id;
    this.message = message;
    this.bodyBytes = message.body?.end ?? 0;
  }

  get progress(): Progress {
    return this.message.progress;
  }

  get request(): HttpRequestHead | undefined {
    const raw = this.knownRequest ? undefined : this.store.get<Uint8Array>(requestKey(this.id));
    if (raw !== undefined) this.knownRequest = parseHead(raw, 'client');
    return this.knownRequest;
  }

  get response(): HttpResponseHead | undefined {
    const raw = this.knownResponse || this.sender === 'client' ? undefined : this.store.get<Uint8Array>(RESPONSE_KEY);
    if (raw !== undefined) this.knownResponse = parseHead(raw, 'server');
    return this.knownResponse;
  }

  get ownHead(): HttpRequestHead | HttpResponseHead {
    if (this.sender === 'client') return this.request ?? parseHead(NO_BYTES, 'client');
    return this.response ?? parseHead(NO_BYTES, 'server');
  }

  setHead(head: HttpRequestHead | HttpResponseHead): void {
    if ('method' in head) this.knownRequest = head;
    else this.knownResponse = head;
    this.fields = undefined;
  }

  head(): Fields {
    if (this.fields !== undefined) return this.fields;
    const head = this.ownHead;
    this.fields = 'method' in head ? new LazyFields(head, REQUEST_BUFFERS) : new LazyFields(head, RESPONSE_BUFFERS);
    return this.fields;
  }

  rawHead(): Uint8Array {
    return this.ownHead.raw;
  }

  /** As in Suricata, a file that is given no name has the request's path. */
  fileName(): string | undefined {
    const given = this.sender === 'server' ? fileNameOf(this.ownHead) : undefined;
    return given ?? (this.request && normalizeUri(this.request.uri.replace(/[?#].*/s, '')));
  }

  describe(): Value | undefined {
    return describeHttp(this.request, this.response, this.sender === 'server' ? this.bodyBytes : 0);
  }
}
