import { controlMessage, type ManagerSettings, type Message, type NodeId, type WorkerSettings } from '@snf/core';
import type { Ingress } from '@snf/ports';
import type { NfSpec, Plan } from '../../../apps/testbed/src/config/plan.ts';
import type { ControllerReport, TenantUsage } from '../../../apps/testbed/src/serve/report.ts';

/** The environment variable that tells a new process how to join its run. */
export const TICKET_VARIABLE: string = 'SNF_TICKET';

export type ProcessRole = 'unit' | 'logger' | 'controller' | 'manager';

export interface Ticket {
  readonly id: NodeId;
  /** The supervisor to dial and to end with, or where to wait for one supervisor after another to call. */
  readonly contact: string | { readonly host: string; readonly port: number };
  /** In hex. */
  readonly secret: string;
}

export interface ChainSpec {
  readonly nfs: readonly NfSpec[];
  readonly seed: number;
  readonly maxStateBytes: number;
}

export function chainSpecOf({ nfs, seed, flows }: Plan): ChainSpec {
  return { nfs, seed, maxStateBytes: flows.maxStateBytes };
}

/** The Redis of `stateTransfer: external`, and what this run's keys start with. */
export interface StoreSpec {
  readonly url: string;
  readonly prefix: string;
}

/** What a new process is to be. `config` is the config as written, without its NFs. */
export type Setup =
  | {
      readonly program: 'unit';
      readonly settings: WorkerSettings;
      readonly chain: ChainSpec;
      readonly store?: StoreSpec;
    }
  | { readonly program: 'logger'; readonly settings: WorkerSettings }
  | { readonly program: 'manager'; readonly settings: ManagerSettings }
  | {
      readonly program: 'relay';
      readonly config: Record<string, unknown>;
      readonly lane: number;
      readonly window: number;
      readonly isPaced: boolean;
    }
  | { readonly program: 'live'; readonly config: Record<string, unknown>; readonly chain: ChainSpec };

/** What the supervisor can ask of a process. Requests are served one at a time, in order. */
export type Request =
  /** Load this chain, but do not use it yet. */
  | { readonly type: 'prepare'; readonly chain: ChainSpec }
  | { readonly type: 'commit' }
  | { readonly type: 'lead'; readonly lane: number; readonly term: number; readonly ingress: Ingress }
  | { readonly type: 'drain' }
  /** Finish the packets in flight, but leave the flows to a successor. */
  | { readonly type: 'handOver' };

/** The highest numbers in the rosters that a process has had. A new supervisor goes on above them. */
export interface Seen {
  readonly version: number;
  readonly id: NodeId;
}

/** What processes and their supervisor say to each other, on a link that carries no packets. */
export type HostNote =
  /** From a supervisor that dials. The answer is `join`, or `ready` from a process that is set up already. */
  | { readonly type: 'call' }
  | { readonly type: 'join' }
  | { readonly type: 'setup'; readonly setup: Setup }
  | { readonly type: 'ready'; readonly address: string; readonly seen: Seen }
  | { readonly type: 'elected'; readonly term: number }
  | { readonly type: 'failed'; readonly cause: string }
  | { readonly type: 'heartbeat' }
  | { readonly type: 'request'; readonly serial: number; readonly request: Request }
  | { readonly type: 'response'; readonly serial: number; readonly error?: string; readonly isUsage?: boolean }
  | { readonly type: 'poll'; readonly largestFlows: number }
  | {
      readonly type: 'report';
      readonly isPolled: boolean;
      readonly report: ControllerReport;
      /** Since the report before. */
      readonly usage: readonly TenantUsage[];
    }
  | { readonly type: 'events'; readonly lines: string }
  | { readonly type: 'warning'; readonly message: string };

export function noteMessage(note: HostNote): Message {
  return controlMessage({ kind: 'host', note });
}

export function noteOf({ control }: Message): HostNote | undefined {
  return control?.kind === 'host' ? (control.note as HostNote) : undefined;
}
