import { controlMessage, type Message, type NodeId, type WorkerSettings } from '@snf/core';
import type { NfSpec } from '../config/plan.ts';

/** The environment variable that tells a new process how to join its run. */
export const TICKET_VARIABLE: string = 'SNF_TICKET';

export interface Ticket {
  readonly id: NodeId;
  readonly supervisor: string;
  /** In hex. */
  readonly secret: string;
}

export interface ChainSpec {
  readonly nfs: readonly NfSpec[];
  readonly seed: number;
  readonly maxStateBytes: number;
}

/** What workers and their supervisor say to each other, on a link that carries no packets. */
export type HostNote =
  | { readonly type: 'join' }
  | { readonly type: 'setup'; readonly settings: WorkerSettings; readonly chain: ChainSpec | undefined }
  | { readonly type: 'ready'; readonly address: string }
  | { readonly type: 'failed'; readonly cause: string }
  | { readonly type: 'heartbeat' };

export function noteMessage(note: HostNote): Message {
  return controlMessage({ kind: 'host', note });
}

export function noteOf({ control }: Message): HostNote | undefined {
  return control?.kind === 'host' ? (control.note as HostNote) : undefined;
}
