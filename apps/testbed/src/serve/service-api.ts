import type { NodeId } from '@snf/core';
import type { Endpoint } from '@snf/packet/internal';
import type { ControllerReport, Counters, TenantUsage } from './report.ts';

export const DEFAULT_ADMIN: Endpoint = { address: '127.0.0.1', port: 9464 };

export interface ProcessStatus {
  readonly id: NodeId;
  readonly role: 'unit' | 'logger' | 'controller' | 'manager';
  /** A pid, or a pod's name. */
  readonly place: string;
  /** A controller that serves an ingress point, and does not just stand by. */
  readonly isLeader: boolean;
}

/** A service at one moment. Its counters include those of controllers that have died. */
export interface ServiceStatus extends Omit<ControllerReport, 'counters'> {
  readonly counters: Counters;
  readonly state: 'starting' | 'ready' | 'draining';
  readonly uptimeSeconds: number;
  readonly nfs: readonly string[];
  readonly ingresses: readonly string[];
  readonly processes: readonly ProcessStatus[];
  readonly reloads: { readonly done: number; readonly failed: number };
}

/** What the admin server may ask of a service. */
export interface Observable {
  readonly state: ServiceStatus['state'];
  /** Asks the controllers for fresh figures; one that does not answer at once is given by its last report. */
  status(largestFlows: number): Promise<ServiceStatus>;
}

export interface Log {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** Where a service puts what it produces. None of these may throw or block. */
export interface ServiceOutputs {
  readonly log: Log;
  readonly wantsEvents: boolean;
  /** Whole JSON lines. */
  events(lines: string): void;
  /** What was used since the call before. */
  usage(entries: readonly TenantUsage[]): void;
}
