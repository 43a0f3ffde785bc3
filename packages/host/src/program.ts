import type { NodeId, Role, Send } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import type { ChainSpec, HostNote, Request } from './notes.ts';

/** What a process offers to the program that it runs. */
export interface Facilities {
  readonly id: NodeId;
  readonly send: Send;
  /** To the supervisor. Returns false, and sends nothing, when it is away or far behind. */
  tell(note: HostNote): boolean;
  /** Asks for a flush in this turn of the event loop. */
  wake(): void;
  /** Sends a heartbeat if one is due; returns how many packets may pass before the next call. */
  pulse(): number;
}

/** A role, with whatever its process does beside it. */
export interface Program {
  readonly role: Role;
  serve?(request: Request): Promise<void>;
  poll?(largestFlows: number): void;
}

export async function chainOf(spec: ChainSpec): Promise<Chain> {
  const { loadChain } = await import('../../../apps/testbed/src/config/plugins/load-chain.ts');
  return loadChain(spec.nfs, spec);
}
