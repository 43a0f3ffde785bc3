import type { NodeId, Recovery, Summary } from '@snf/core';
import type { StateNote } from './state/folder.ts';

export interface TenantUsage {
  readonly tenant: string;
  readonly nf: string;
  readonly packets: number;
  readonly bytes: number;
  /** A whole number. */
  readonly busyUs: number;
}

/** The time that an NF took for some packets. */
export interface NfWork {
  readonly nf: string;
  readonly packets: number;
  readonly busyUs: number;
}

export interface UnitLoad {
  readonly id: NodeId;
  /** Of the leased part. A measured one is 0 until an NF has been timed. */
  readonly capacityBps: number;
  readonly loadBps: number;
  /** A share of the whole unit, so that those of several controllers add up. */
  readonly utilization: number;
}

export interface LargeFlow {
  readonly tenant: string;
  readonly protocol: number;
  /** As ADDR:PORT. */
  readonly src: string;
  readonly dst: string;
  readonly packets: number;
  readonly bytes: number;
  readonly unit: NodeId | undefined;
}

/** Counts that only grow. */
export interface Counters
  extends Pick<Summary, 'packets' | 'unsent' | 'counters' | 'ticks' | 'bytes' | 'bypassed' | 'state' | 'usage'> {
  readonly work: readonly NfWork[];
  readonly flows: number;
  readonly flowsReset: number;
  /** Takeovers after which no logger had the shared keys. */
  readonly sharedResets: number;
  readonly flowsEvicted: number;
  readonly flowlets: number;
  /** Datagrams that were not admitted as packets, or could not be sent, by cause. */
  readonly discards: Record<string, number>;
  readonly recoveries: Record<Recovery['role'] | 'controller', number>;
}

/** One controller, since it took over. */
export interface ControllerReport {
  readonly counters: Counters;
  readonly liveFlows: number;
  readonly inFlight: number;
  readonly units: readonly UnitLoad[];
  /** Over the last few seconds with traffic. */
  readonly recentWork: readonly NfWork[];
  /** Measured, from arrival to release, over the last few seconds with traffic. */
  readonly latencyUs: { readonly p50: number; readonly p75: number; readonly p99: number };
  /** Only when they were asked for. */
  readonly largestFlows: readonly LargeFlow[];
}

/** What tells whether a controller's packets pass. */
export interface Pulse {
  /** Packets on which the chain has given a verdict. */
  readonly passed: number;
  /** Packets on which an NF failed, or that were lost. */
  readonly failed: number;
  /** Packets that were received and have not ended. */
  readonly waiting: number;
  readonly lacks: 'unit' | 'logger' | undefined;
}

/** What a controller tells its service. */
export type LiveNote =
  /** `usage` is that since the report before. */
  | {
      readonly type: 'report';
      readonly isPolled: boolean;
      readonly report: ControllerReport;
      readonly usage: readonly TenantUsage[];
      readonly pulse: Pulse;
      /** Those that have ended since the report before. */
      readonly recovered: readonly Recovery[];
    }
  | StateNote
  | { readonly type: 'events'; readonly lines: string }
  | { readonly type: 'warning'; readonly message: string };
