import type { NodeId } from '@snf/core';
import type { Endpoint } from '@snf/packet/internal';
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

type LogLine = (fields: object, message: string) => void;

/** A pino logger is one. Its own types would need Node's. */
export type Log = Readonly<Record<'info' | 'warn' | 'error', LogLine>>;

/** Where a service puts what it produces. None of these may throw or block. */
export interface ServiceOutputs {
  readonly log: Log;
  readonly wantsEvents: boolean;
  /** Whole JSON lines. */
  events(lines: string): void;
  /** What was used since the call before. */
  usage(entries: readonly TenantUsage[]): void;
}
