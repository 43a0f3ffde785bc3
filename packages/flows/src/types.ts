import type { Address, FlowKey } from '@snf/packet';

/** Public addresses and ports that flows share. An endpoint keeps one reservation for as long as it has flows. */
export interface Pool {
  readonly addresses: readonly Address[];
  readonly firstPort: number;
  readonly lastPort: number;
  /** The end of the flow that needs a reservation from this pool, if either does. */
  holder(key: FlowKey): 'src' | 'dst' | undefined;
  /**
   * On live traffic, only a packet that the holder sent makes a reservation. One that is addressed to the holder, and an
   * ICMP error about an unknown flow, are refused. Default: false.
   */
  readonly holderOpens?: boolean;
}

export interface Reservation {
  readonly address: Address;
  /** The holder's own port when the protocol has none that can be translated. */
  readonly port: number;
}

/** How long a flow may stay silent, in microseconds. */
export interface IdleTimes {
  /** An open TCP connection, or an SCTP or DCCP one that was answered. */
  readonly tcpEstablishedUs?: number;
  /** A connection that is still opening, or was closed or reset. */
  readonly tcpTransitoryUs?: number;
  /** UDP-Lite too. */
  readonly udpUs?: number;
  readonly icmpUs?: number;
}

/** What admission needs to know of an NF that changes keys. */
export interface Stage {
  /** What bindings know it by, wherever it stands in the chain: 16 bits that no other stage has. Default: its place. */
  readonly id?: number;
  readonly pools: readonly Pool[];
  /** The key that a new flow has after this stage, or undefined to leave it. It must be pure. */
  translate(key: FlowKey, reservation: Reservation | undefined): FlowKey | undefined;
  /** Whether a translation that earlier options made may serve further datagrams and new connections. It never throws. */
  keepsTranslation?(key: FlowKey, translated: FlowKey): boolean;
  /** For the flows that this stage translates. */
  readonly idleTimes: IdleTimes;
}

/** An NF whose flows tick. */
export interface Ticker {
  readonly id: number;
  readonly everyUs: number;
}

/** One of `count` contiguous, disjoint parts of every pool's port range. `index` starts at 0. */
export interface Share {
  readonly index: number;
  readonly count: number;
}

export interface AdmissionOptions {
  readonly maxFlows: number;
  /** Replaces the default idle times, but for the shorter one of closed TCP, and caps the stages'. */
  readonly idleTimeoutUs?: number;
  /** One per NF; undefined for an NF that translates nothing. */
  readonly stages: readonly (Stage | undefined)[];
  readonly tickers?: readonly Ticker[];
  /** Uses only this part of each pool's ports, so that several ingress points never hand out the same one. */
  readonly share?: Share;
  /** `join`, the default, lets a flow's two directions bear different VLAN ids. */
  readonly vlans?: 'join' | 'strict';
  /** Whether the traffic is live, and not a capture that may begin in the middle of a flow. */
  readonly isLive?: boolean;
}

export enum PacketFlag {
  /** The packet opened its flow. */
  first = 1,
  /** It travels against the direction of the flow's first packet. */
  reverse = 2,
  /** It came with the flow's translated key. */
  returning = 4,
}

export enum Refusal {
  tableFull = -1,
  poolEmpty = -2,
  /** The translated key belongs to another flow. */
  keyTaken = -3,
  /** A `translate` or `holder` threw, or returned nonsense. */
  translateFailed = -4,
  /** A later fragment came before its first: show `foresee` the next packets, and try again. */
  needsLookahead = -5,
  /** Only the holder's own packet may make this reservation. */
  unsolicited = -6,
}
