import type { Sender } from '../parser.ts';

/** Text in HTTP messages has one character for each byte (latin1), so nothing is lost. */
export interface HttpHeader {
  /** As it was sent, without the space around it. */
  readonly name: string;
  /** Unfolded, without the space around it. */
  readonly value: string;
}

export interface HttpHead {
  /** The start line, the headers and the empty line, as they were sent. `parseHead` reads it again. */
  readonly raw: Uint8Array;
  /** Where the headers start in `raw`. */
  readonly headersAt: number;
  /** The start line, without its line end. */
  readonly line: string;
  /** Such as `HTTP/1.1`. Empty if none was sent, as in HTTP/0.9. */
  readonly version: string;
  /** In order, repeats included. */
  readonly headers: readonly HttpHeader[];
}

export interface HttpRequestHead extends HttpHead {
  readonly method: string;
  /** As it was sent. */
  readonly uri: string;
}

export interface HttpResponseHead extends HttpHead {
  /** 0 if it is no number, or the response has no head (HTTP/0.9). */
  readonly status: number;
  /** The status as it was sent. */
  readonly statusText: string;
  readonly reason: string;
}

export interface HttpRequest extends HttpRequestHead {
  readonly kind: 'request';
  /** Counts a connection's transactions from 0, and pairs a request with its response. */
  readonly id: number;
}

export interface HttpResponse extends HttpResponseHead {
  readonly kind: 'response';
  readonly id: number;
  /** A 1xx other than 101: no `end` follows, but another response with this id. */
  readonly isInterim: boolean;
}

/** The next bytes of a body, without its chunking and compression. */
export interface HttpBody {
  readonly kind: 'body';
  readonly id: number;
  readonly sender: Sender;
  /** Of `bytes` in the decoded body. It jumps over a gap. */
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/**
 * Follows each request and each final response, after its body. If bytes come next that start no message, they are
 * given as more of this body, with another `end`.
 */
export interface HttpEnd {
  readonly kind: 'end';
  readonly id: number;
  readonly sender: Sender;
  /** The size of the decoded body. */
  readonly bodyBytes: number;
  /** False if a gap or the stream's end took a part of the message. */
  readonly isComplete: boolean;
  readonly trailers: readonly HttpHeader[];
}

/** The connection has left HTTP/1. It is the last message. */
export interface HttpSwitch {
  readonly kind: 'switch';
  readonly id: number;
  /** `tunnel` after CONNECT, or else the Upgrade header in lower case, such as `websocket` or `h2c`. */
  readonly protocol: string;
  /** The server's bytes of this push that belong to the new protocol. */
  readonly rest: Uint8Array;
}

export type HttpMessage = HttpRequest | HttpResponse | HttpBody | HttpEnd | HttpSwitch;
