import type { Problem, Sender } from '../parser.ts';
import type { HttpMessage } from './messages.ts';

/** Where one direction stands. Numbers, since the state is encoded after every packet. */
export const Phase = {
  /** Between messages. */
  idle: 0,
  head: 1,
  /** Passing over bytes that belong to no known message, up to the next head. */
  lost: 2,
  sizedBody: 3,
  bodyToClose: 4,
  /** A body whose framing is broken, which ends at the next head. */
  looseBody: 5,
  /** Chunks are declared, but not yet seen. */
  firstChunk: 6,
  beforeChunk: 7,
  chunkSize: 8,
  chunkExtension: 9,
  chunkData: 10,
  /** A response's request was not seen, and may have been HEAD. */
  unaskedBody: 11,
  trailers: 12,
  closed: 13,
} as const;

/** What the last head declared, where that is more than a length. */
export interface HttpCoding {
  chunks: 'no' | 'doubtful' | 'yes';
  layers: number;
  hasBrotli: boolean;
  /** The body so far, to be inflated again from its start. As Latin-1: the state gives back text without a new buffer. */
  compressed: string;
  /** Inflating has stopped, and the rest of the body is passed over. */
  isSpent: boolean;
}

export interface HttpSide {
  phase: number;
  /** Of the current or last message; -1 before the first. */
  id: number;
  /** Bytes left of the body or chunk; -1 if unknown. In a head or trailers, how many have been searched for the end. */
  count: number;
  /** How much of the decoded body has been given. */
  offset: number;
  /** Bytes that cannot be read until more have come. */
  held?: Uint8Array;
  coding?: HttpCoding;
  /** A part of the message was lost. */
  isDamaged?: boolean;
  /** The last response was a 1xx, so the next has the same id. */
  isInterim?: boolean;
}

/** What the HTTP parser keeps of a connection. Its members are no part of the API. */
export interface HttpState {
  client: HttpSide;
  server: HttpSide;
  /** The unanswered requests whose method changes how the response is read. */
  awaited?: { id: number; method: 'HEAD' | 'CONNECT' }[];
}

/** One call of the parser. */
export interface Reading {
  readonly state: HttpState;
  readonly side: HttpSide;
  readonly sender: Sender;
  readonly bytes: Uint8Array;
  at: number;
  /** No bytes will follow these directly, so nothing may wait for more. */
  readonly isLast: boolean;
  readonly out: (HttpMessage | Problem)[];
}
