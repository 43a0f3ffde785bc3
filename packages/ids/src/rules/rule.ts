import type { Datagram } from '@snf/protocols';
import type { PacketBufferName } from '../detect/buffers.ts';
import type { Regex } from '../regex/compiler.ts';
import type { Base64Mode } from '../transforms/base64.ts';
import type { AppBufferName, AppNumberName } from './buffer-names.ts';
import type { Header } from './header.ts';
import type { HostBit, Threshold } from './shared-keywords.ts';

export type { Datagram };

/** A number, or the name of one that `byte_extract` has read. */
export type Operand = number | string;

export interface Content {
  readonly kind: 'content';
  readonly bytes: Uint8Array;
  readonly negated: boolean;
  nocase: boolean;
  endsWith: boolean;
  isFastPattern: boolean;
  /** Undefined until a modifier says which it is. */
  relative: boolean | undefined;
  /** `offset` or `distance`. */
  skip: Operand | undefined;
  /** `depth` or `within`. */
  span: Operand | undefined;
}

/** Up to 64 bits. It is a bigint only where a number would not be exact, so equal values are identical. */
export type Unsigned = number | bigint;

export interface NumberField {
  readonly sizeBytes: Operand;
  readonly offset: Operand;
  readonly littleEndian: boolean;
  /** For a number written as text; 0 takes the base from a prefix, as C does. */
  readonly base: number | undefined;
  /** 0 for none. */
  readonly bitmask: Unsigned;
}

interface ByteStep {
  readonly field: NumberField;
  readonly relative: boolean;
}

interface Scaled {
  readonly multiplier: number;
  readonly alignment: number;
}

export type Comparison = '=' | '<' | '>' | '<=' | '>=' | '&' | '^';
export type Arithmetic = '+' | '-' | '*' | '/' | '<<' | '>>';

export interface ByteMath extends ByteStep {
  readonly kind: 'math';
  readonly operator: Arithmetic;
  readonly value: Unsigned | string;
  /** Of the result. */
  readonly bitmask: Unsigned;
  readonly movesCursor: boolean;
  readonly name: string;
}

/** `base64_decode`, with the steps that follow `base64_data`. */
export interface Base64 {
  readonly kind: 'base64';
  readonly sizeBytes: number;
  readonly offset: Operand;
  readonly relative: boolean;
  readonly mode: Base64Mode;
  readonly steps: Step[];
}

export type Step =
  | Content
  | ByteMath
  | Base64
  | { readonly kind: 'pcre'; readonly regex: Regex; readonly negated: boolean; readonly relative: boolean }
  | {
      readonly kind: 'isdataat';
      readonly at: Operand;
      /** The number of the first byte. */
      readonly first: 0 | 1;
      readonly negated: boolean;
      readonly relative: boolean;
    }
  | { readonly kind: 'bsize'; readonly accepts: (size: number) => boolean; readonly relative: boolean }
  | { readonly kind: 'measure'; readonly accepts: (bytes: Uint8Array) => boolean; readonly relative: false }
  | { readonly kind: 'rewind'; readonly relative: false }
  | (ByteStep & {
      readonly kind: 'test';
      readonly comparison: Comparison;
      readonly negated: boolean;
      readonly value: Unsigned | string;
    })
  | (ByteStep & Scaled & { readonly kind: 'extract'; readonly name: string })
  | (ByteStep & Scaled & { readonly kind: 'jump'; readonly from: 'here' | 'start' | 'end'; readonly after: Operand });

export type BufferName = PacketBufferName | AppBufferName;

export interface Transform {
  /** Its keyword and arguments: transforms with one name do the same. */
  readonly name: string;
  /** Leaves `bytes` as they are. Undefined means that there is then no buffer. */
  apply(bytes: Uint8Array): Uint8Array | undefined;
}

export interface View {
  readonly buffer: BufferName;
  /** Applied in order before the steps. The payload has none, and a rule has at most one inspection of it. */
  readonly transforms: readonly Transform[];
  /** Given if the rule says whose message it means, as in `http.connection: to_client`. */
  readonly sender?: 'client' | 'server' | undefined;
}

/** The steps that must all succeed, in order, on one buffer. `Matcher.inspect` runs it. */
export interface Inspection extends View {
  /** Names the buffer with its transforms: inspections with one view see the same bytes. */
  readonly view: string;
  readonly steps: Step[];
  /** Whether a message that lacks the buffer matches. With `only`, one that has it does not. */
  absent: 'only' | 'orElse' | undefined;
}

/** Succeeds if the message has the number, and it is accepted. */
export interface AppTest {
  readonly field: AppNumberName;
  /** Of a number that a message has several of, it is also told the place and all of them, as by `Array.some`. */
  readonly accepts: (value: number, index?: number, all?: readonly number[]) => boolean;
}

/** `app-layer-protocol`. The protocol is `failed` once none can be recognised, and `unknown` until then. */
export interface ProtocolTest {
  /** Whose protocol: that of the packet's direction, of one direction, of either, or before or after a switch. */
  readonly mode: 'direction' | 'to_server' | 'to_client' | 'either' | 'original' | 'final';
  readonly names: readonly string[];
  /** Then the protocol must be known, or have failed, and be none of `names`. */
  readonly negated: boolean;
}

/** What `stream_size` and `flowint` ask of a packet's flow. */
export interface FlowFacts {
  /** That end's next sequence number less its first, so the SYN counts as 1. NaN outside TCP. */
  streamSize(sender: 'client' | 'server'): number;
  /** A `flowint`, or undefined if it was never set. */
  counter(name: string): number | undefined;
}

/** `flowint`, on unsigned 32 bits. A name as the operand is another counter; one that is not set counts as 0. */
export interface CounterChange {
  readonly name: string;
  readonly operator: '=' | '+' | '-';
  readonly operand: number | string;
}

/** Whose meaning a rule has, where the engines differ. */
export type Dialect = 'suricata' | 'snort2' | 'snort3';

export interface BitTest {
  readonly names: readonly string[];
  readonly wanted: boolean;
  readonly needsAll: boolean;
}

export interface BitChange {
  readonly name: string;
  readonly change: 'set' | 'unset' | 'toggle';
}

/** What is known of a packet's place in its flow. A rule needs all the bits that it names. */
export enum Situation {
  toServer = 1,
  toClient = 2,
  established = 4,
  notEstablished = 8,
  reassembled = 16,
  notReassembled = 32,
  inFlow = 64,
  firstOfDirection = 128,
}

export interface Rule {
  readonly action: 'alert' | 'drop' | 'pass';
  /** Whom a `reject` rule tells. Its action is `drop`. */
  readonly rejects: 'source' | 'destination' | 'both' | undefined;
  readonly header: Header;
  readonly dialect: Dialect;
  /** The flow must be of one of these, by the rule's header or its buffers. Undefined if any flow will do. */
  appProtocols: readonly string[] | undefined;
  /** Snort 3's `service`: in a flow of one of these the header's ports do not count. See `Header.matches`. */
  services: readonly string[];
  /** `=>`: it inspects a request and its response together, and its header describes the request. */
  readonly spansTransaction: boolean;
  /** The text of its `metadata` options, joined by commas: `key value, key value`. */
  metadata: string;
  /** `target`: which address of the packet is the victim's. */
  target: 'src_ip' | 'dest_ip' | undefined;
  gid: number;
  sid: number;
  rev: number;
  message: string;
  category: string;
  classPriority: number;
  priority: number | undefined;
  alerts: boolean;
  situation: number;
  /** `either` is the stream where there is one, and else the packet. */
  scope: 'packet' | 'stream' | 'either';
  /** Tests nothing but its header, so that its action holds for the whole flow. */
  isHeaderOnly: boolean;
  readonly packetTests: ((packet: Datagram) => boolean)[];
  readonly inspections: Inspection[];
  threshold: Threshold | undefined;
  readonly hostBits: HostBit[];
  readonly bitTests: BitTest[];
  readonly bitChanges: BitChange[];
  readonly appTests: AppTest[];
  readonly protocolTests: ProtocolTest[];
  readonly flowTests: ((flow: FlowFacts) => boolean)[];
  readonly counterChanges: CounterChange[];
}

/** A rule while its options are read. */
export interface Draft {
  readonly rule: Rule;
  /** What the last sticky keyword selected, and the transforms since. */
  view: View;
  /** Its steps, once it has any. */
  open: Step[] | undefined;
  /** The steps that hold the last content or pcre since then. */
  latest: Step[] | undefined;
  content: { readonly step: Content; readonly steps: Step[] } | undefined;
  readonly extracted: Set<string>;
}

export type Keyword = (value: string, draft: Draft) => void;
