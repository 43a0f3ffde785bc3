import type { Packet } from '@snf/runtime';
import type { BufferName } from '../detect/buffers.ts';
import type { Regex } from '../regex/compiler.ts';
import type { Header } from './header.ts';

/** What rules read of a packet. A reassembled datagram has the same. */
export type Datagram = Readonly<
  Omit<
    Packet,
    | 'srcIp'
    | 'dstIp'
    | 'wireLength'
    | 'vlanId'
    | 'quoted'
    | 'srcMac'
    | 'dstMac'
    | 'tcpMss'
    | 'ipPacket'
    | 'writePayload'
    | 'setPayload'
    | 'replace'
  >
>;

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

export interface NumberField {
  readonly sizeBytes: Operand;
  readonly offset: Operand;
  readonly littleEndian: boolean;
  /** For a number written as text; 0 takes the base from a prefix, as C does. */
  readonly base: number | undefined;
  readonly bitmask: bigint;
}

interface ByteStep {
  readonly field: NumberField;
  readonly relative: boolean;
}

interface Scaled {
  readonly multiplier: number;
  readonly alignment: number;
}

export type Comparison = (left: bigint, right: bigint) => boolean;

export type Step =
  | Content
  | { readonly kind: 'pcre'; readonly regex: Regex; readonly negated: boolean; readonly relative: boolean }
  | { readonly kind: 'isdataat'; readonly at: Operand; readonly negated: boolean; readonly relative: boolean }
  | { readonly kind: 'bsize'; readonly accepts: (size: number) => boolean; readonly relative: false }
  | (ByteStep & { readonly kind: 'test'; readonly compare: Comparison; readonly value: bigint | string })
  | (ByteStep & Scaled & { readonly kind: 'extract'; readonly name: string })
  | (ByteStep & Scaled & { readonly kind: 'jump'; readonly from: 'here' | 'start' | 'end'; readonly after: Operand });

/** The steps that must all succeed, in order, on one buffer. */
export interface Inspection {
  readonly buffer: BufferName;
  readonly steps: Step[];
}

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
  readonly header: Header;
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
  readonly bitTests: BitTest[];
  readonly bitChanges: BitChange[];
}

/** A rule while its options are read. */
export interface Draft {
  readonly rule: Rule;
  buffer: BufferName;
  readonly extracted: Set<string>;
}

export type Keyword = (value: string, draft: Draft) => void;

/** The steps of the buffer that keywords now apply to. */
export function currentSteps({ rule, buffer }: Draft): Step[] {
  const known = rule.inspections.find((inspection) => inspection.buffer === buffer);
  if (known !== undefined) return known.steps;
  const steps: Step[] = [];
  rule.inspections.push({ buffer, steps });
  return steps;
}
