import type { NodeId } from '@snf/core';
import type { Endpoint } from '@snf/packet/internal';
import type { Logger } from 'pino';
import type { ControllerReport, TenantUsage } from './report.ts';

export const DEFAULT_ADMIN: Endpoint = { address: '127.0.0.1', port: 9464 };

export interface ProcessStatus {
  readonly id: NodeId;
  readonly role: 'unit' | 'logger' | 'controller' | 'manager';
  /** A pid, or a pod's name. */
  readonly place: string;
  /** A controller that serves an ingress point, and does not just stand by. */
  readonly isLeader: boolean;
}

export type RoleCounts = Record<ProcessStatus['role'], number>;

/** A service at one moment. Its counters include those of controllers that have died. */
export interface ServiceStatus extends ControllerReport {
  readonly state: 'starting' | 'ready' | 'draining';
  /** Why packets do not pass, though the state is `ready`. */
  readonly outage: string | null;
  readonly crashes: RoleCounts;
  readonly failedStarts: RoleCounts;
  readonly uptimeSeconds: number;
  readonly nfs: readonly string[];
  readonly ingresses: readonly string[];
  readonly processes: readonly ProcessStatus[];
  readonly reloads: { readonly done: number; readonly failed: number };
}

export type Log = Pick<Logger, 'info' | 'warn' | 'error'>;

/** Where a service puts what it produces. None of these may throw or block. */
export interface ServiceOutputs {
  readonly log: Log;
  readonly wantsEvents: boolean;
  /** Whole JSON lines. */
  events(lines: string): void;
  /** What was used since the call before. */
  usage(entries: readonly TenantUsage[]): void;
}
