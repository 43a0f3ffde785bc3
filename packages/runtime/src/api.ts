import type { IdleTimes, Pool, Reservation } from '@snf/flows';
import type { FlowKey, Packet, ReplyFields } from '@snf/packet';
import type { OptionSchema, OptionValues } from './options.ts';

/** What state and events are made of. */
export type Value =
  | null
  | boolean
  | number
  | string
  | bigint
  | Uint8Array
  | readonly Value[]
  | { readonly [key: string]: Value | undefined };

/** `reject` drops the packet and tells its sender. */
export type Verdict = 'forward' | 'drop' | 'reject';

/** `idle`: the flow timed out, or made way for another. `end`: the input ended. */
export type EndReason = 'idle' | 'end';

// biome-ignore lint/suspicious/noExplicitAny: an NF that declares no state type may keep any value under any key.
export type AnyState = Record<string, any>;

/** What every `ctx` has. It is valid only during the call that was given it. */
export interface StateContext<Config = unknown, State = AnyState> {
  /** A value that is changed in place is saved as well. */
  get<Key extends keyof State & string>(key: Key): State[Key] | undefined;
  /** Copies a saved Uint8Array to the start of `into`, as far as it fits, and gives its whole length. */
  read(key: keyof State & string, into: Uint8Array): number | undefined;
  /** Saves a copy of `value`. */
  put<Key extends keyof State & string>(key: Key, value: State[Key]): void;
  delete(key: keyof State & string): void;
  /** Writes a copy of `data` to the events. */
  emit(data: unknown): void;
  /** Adds to the summary's counter `NF.name`. The default amount is 1. */
  count(name: string, amount?: number): void;
  /** What `setup` returned, or the options when there is no `setup`. */
  readonly config: Config;
}

/** One key of one NF and tenant, as `processShared` sees it. */
export interface SharedContext<Config = unknown, State = AnyState> extends StateContext<Config, State> {
  readonly key: string;
  /** The time of the packet that shared, in whole epoch microseconds. It never decreases. */
  readonly nowUs: number;
}

/** One flow as one NF sees it. */
export interface Context<Config = unknown, State = AnyState> extends StateContext<Config, State> {
  /** A number in [0, 1) that depends only on the seed, the packet and the calls before it. */
  random(): number;
  /** Answers the packet's sender, back through the translations that the packet came through. */
  reply(fields?: ReplyFields): void;
  /** Sends a copy of an IP packet under the flow's link header and tenant. No other NF sees it. */
  send(ipPacket: Uint8Array): void;
  /** Hands a copy of `value` to this NF's `processShared`, after the whole chain has run. */
  share(key: string, value?: Value): void;
  /** Whose traffic it is, as the usage record names it. `'0'` in a capture. */
  readonly tenant: string;
  /** Whether the packet travels the way that the flow's first packet did. */
  readonly direction: 'forward' | 'reverse';
  /** Whole epoch microseconds, never decreasing within a flow. */
  readonly nowUs: number;
  /** The flow's key before this NF's translation, with the sender of the first packet as its source. */
  readonly flow: FlowKey;
  /** The key that `translate` returned for this flow, if any. */
  readonly translated: FlowKey | undefined;
  /** Whether the packet came with the flow's translated key, and so takes the chain from last to first. */
  readonly returning: boolean;
}

/** What `setup` may ask of the platform. */
export interface SetupContext {
  /** Tells the user something about the options, once per run. */
  warn(message: string): void;
  /** False where only `processShared` and the hooks of admission, such as `translate`, will run. */
  readonly runsPackets: boolean;
  /** The traffic is a copy, as on a span port: a drop stops nothing, and no packet is sent. */
  readonly isMirror: boolean;
}

export interface Nf<Schema extends OptionSchema = OptionSchema, Config = OptionValues<Schema>, State = AnyState> {
  readonly name: string;
  readonly description?: string;
  /** The version of this API that the NF was written for. Default: 1. */
  readonly apiVersion?: 1;
  readonly options?: Schema;
  /** When no NF of the chain reads payloads, only headers travel to the units. Default: true. */
  readonly readsPayload?: boolean;
  /** When every NF of the chain has it, they see the packets inside tunnels, unless `tunnels` is set. Default: false. */
  readonly insideTunnels?: boolean;
  /** Runs once in each process or thread that loads the NF. Throw an error to reject the options. */
  setup?(options: OptionValues<Schema>, platform: SetupContext): Config;
  /** No verdict forwards. */
  // biome-ignore lint/suspicious/noConfusingVoidType: a function with only bare returns has this type.
  processPacket(packet: Packet, ctx: Context<Config, State>): Verdict | void;
  /** How often `tickFlow` runs for each flow, in microseconds: 1000 or more, or undefined for never. */
  tickEvery?(config: Config): number | undefined;
  /** Runs on the flow's state, whether or not packets come. */
  tickFlow?(ctx: Context<Config, State>): void;
  /** Runs once for each `ctx.share`, in input order, on that key's state. `'drop'` drops the packet that shared. */
  // biome-ignore lint/suspicious/noExplicitAny lint/suspicious/noConfusingVoidType: it gets whatever was shared.
  processShared?(value: any, ctx: SharedContext<Config>): 'forward' | 'drop' | void;
  /** A key that is unused for this many microseconds is forgotten. 0: with these options it never shares. Default: an hour. */
  sharedTimeout?(config: Config): number;
  /** Its shared keys are forgotten, least recently used first, rather than have any packet refused. Default: false. */
  readonly sharedEvicts?: boolean;
  endFlow?(ctx: Context<Config, State>, reason: EndReason): void;
  pools?(config: Config): readonly Pool[];
  /**
   * The key that a new flow will have after this NF, or undefined to leave it. It must be pure. Packets with either
   * key then belong to the one flow.
   */
  translate?(key: FlowKey, reservation: Reservation | undefined, config: Config): FlowKey | undefined;
  /**
   * After a reload, whether a flow may keep the translation that earlier options gave it. If not, its next datagram or
   * SYN opens a new flow; an open connection always keeps it. It must be pure. Default: true.
   */
  keepsTranslation?(key: FlowKey, translated: FlowKey, config: Config): boolean;
  /** Idle times for the flows that this NF translates. */
  idleTimes?(config: Config): IdleTimes;
}

/** Adds types to an NF, and nothing else. */
export function defineNf<
  const Schema extends OptionSchema = OptionSchema,
  Config = OptionValues<Schema>,
  State = AnyState,
>(nf: Nf<Schema, Config, State>): Nf<Schema, Config, State> {
  return nf;
}
