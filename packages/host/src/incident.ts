import type { NodeId } from '@snf/core';
import type { ProcessRole } from './notes.ts';

/** The end of a process that nobody meant to end. */
export interface Incident {
  readonly kind: 'crash' | 'failedStart';
  readonly role: ProcessRole;
  readonly id: NodeId;
  /** A pid, or a pod's name. */
  readonly place: string;
  readonly cause: string;
  /** A unit that was in use is now gone with all its loggers. */
  readonly losesState: boolean;
}
