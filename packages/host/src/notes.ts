import { controlMessage, type ManagerSettings, type Message, type NodeId, type WorkerSettings } from '@snf/core';

/** The environment variable that tells a new process how to join its run. */
export const TICKET_VARIABLE: string = 'SNF_TICKET';

/** No process has this id. Every watchdog dials with it. */
export const WATCHDOG: NodeId = 2 ** 31 - 2;

export type ProcessRole = 'unit' | 'logger' | 'controller' | 'manager';

export interface Ticket {
  readonly id: NodeId;
  /** The supervisor to dial and to end with, or where to wait for one supervisor after another to call. */
  readonly contact: string | { readonly host: string; readonly port: number };
  /** In hex. */
  readonly secret: string;
}

/** Plain data from which `Programs.loadChain` makes a chain. This package only carries it. */
export type ChainData = object;

/** The Redis of `stateTransfer: external`, and what this run's keys start with. */
export interface StoreSpec {
  readonly url: string;
  readonly prefix: string;
}

/** Its owner adds whatever `Programs.createController` needs. One with a chain takes part in reloads. */
export interface ControllerSetup {
  readonly program: 'controller';
  readonly chain?: ChainData;
}

export interface UnitSetup {
  readonly program: 'unit';
  readonly settings: WorkerSettings;
  readonly chain: ChainData;
  readonly store?: StoreSpec;
}

/** What a new process is to be. */
export type Setup =
  | UnitSetup
  | { readonly program: 'logger'; readonly settings: WorkerSettings }
  | { readonly program: 'manager'; readonly settings: ManagerSettings }
  | ControllerSetup;

/** What can be asked of any process; an owner may add requests. They are served one at a time, in order. */
export type Request =
  /** To a controller: load this chain, and use it once a roster bears this generation. */
  | { readonly type: 'prepare'; readonly chain: ChainData; readonly generation: number }
  /** The same for one that gets no rosters yet. */
  | { readonly type: 'commit' }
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
  | { readonly type: 'setup'; readonly setup: Setup; readonly rehearses?: boolean }
  | { readonly type: 'ready'; readonly address: string; readonly seen: Seen }
  | { readonly type: 'failed'; readonly cause: string }
  | { readonly type: 'heartbeat' }
  /** It was sent SIGTERM, and leaves it to the supervisor to end it. */
  | { readonly type: 'terminated' }
  /** To a process that runs NFs: where its watchdog finds the supervisor, and how long one call may take. */
  | { readonly type: 'watch'; readonly address: string; readonly limitUs: number }
  /** From a watchdog: that process is silent only because it is at work. */
  | { readonly type: 'busy'; readonly id: NodeId }
  | { readonly type: 'request'; readonly serial: number; readonly request: { readonly type: string } }
  | { readonly type: 'response'; readonly serial: number; readonly error?: string; readonly isUsage?: boolean }
  /** Between a program and its owner. */
  | { readonly type: 'private'; readonly body: object };

export function noteMessage(note: HostNote): Message {
  return controlMessage({ kind: 'host', note });
}

export function noteOf({ control }: Message): HostNote | undefined {
  return control?.kind === 'host' ? (control.note as HostNote) : undefined;
}
