import type { NodeId } from '@snf/core';
import type { ChainSpec, HostNote, Setup } from './notes.ts';

/** Looks after a process that is not the fleet's: a controller or the manager. */
export interface Keeper {
  readonly role: 'controller' | 'manager';
  /** Descriptors that the process inherits, from 3 on. */
  readonly fds?: readonly number[];
  setup(chain: ChainSpec): Setup;
  handleNote(id: NodeId, note: HostNote): void;
  handleExit(id: NodeId, cause: string): void;
}
