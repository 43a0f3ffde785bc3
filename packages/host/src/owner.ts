import type { ManagerSettings, NodeId } from '@snf/core';
import type { ChainData, Setup } from './notes.ts';
import type { Supervisor } from './supervisor.ts';

/** Units and loggers are the fleet's. A controller or the manager has an owner, which decides what its end means. */
export interface Owner {
  readonly role: 'controller' | 'manager';
  /** Descriptors that the process inherits, from 3 on. */
  readonly fds?: readonly number[];
  setup(chain: ChainData): Setup;
  handleReady(id: NodeId, address: string): void;
  /** What its program said with `tell`. */
  handleNote?(id: NodeId, note: object): void;
  handleExit(id: NodeId, cause: string): void;
}

/** Traffic goes on without a manager, so one that ends is simply started again. */
export function managerOwner(supervisor: Supervisor, settings: ManagerSettings): Owner {
  const { controllers, leases, units } = settings;
  return {
    role: 'manager',
    setup: () => ({ program: 'manager', settings: { controllers, leases, units } }),
    handleReady(id: NodeId, address: string): void {
      supervisor.fleet.setManager({ id, address });
    },
    handleExit(): void {
      supervisor.relaunchFor(this);
    },
  };
}
