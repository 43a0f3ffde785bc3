import type { Fleet, NodeId } from '@snf/core';
import type { ChainData, ControllerSetup, Request } from './notes.ts';
import type { ProcessTable } from './process-table.ts';
import { Reload } from './reload.ts';

/** What `Chains` needs of the supervisor. */
export interface ChainUsers {
  readonly fleet: Fleet;
  readonly isClosed: boolean;
  newId(): NodeId;
  request(id: NodeId, request: Request): Promise<boolean>;
  idle(): void;
}

/** Says which chain each new process gets, and changes that by reloads. */
export class Chains {
  current: ChainData;
  private readonly users: ChainUsers;
  private readonly processes: ProcessTable;
  private reloading: Reload | undefined = undefined;

  constructor(chain: ChainData, users: ChainUsers, processes: ProcessTable) {
    this.current = chain;
    this.users = users;
    this.processes = processes;
  }

  chainFor(id: NodeId): ChainData {
    return this.reloadOf(id)?.chain ?? this.current;
  }

  /** The process could not start. */
  noteFailure(id: NodeId, cause: string): void {
    const reload = this.reloadOf(id);
    if (reload !== undefined) reload.failure = cause;
  }

  async reload(chain: ChainData, signal?: AbortSignal): Promise<void> {
    const { users, processes } = this;
    const generation = users.newId();
    this.reloading = new Reload(chain, {
      fleet: users.fleet,
      isCancelled: () => users.isClosed || signal?.aborted === true,
      controllers: () => processes.controllers,
      prepare: (id) => {
        const setup = processes.get(id)?.owner?.setup(chain) as Required<ControllerSetup>;
        return users.request(id, { type: 'prepare', chain: setup.chain, generation });
      },
      commit: (controllers) => {
        this.current = chain;
        users.fleet.promote(generation);
        users.idle();
        return Promise.all(controllers.map((id) => users.request(id, { type: 'commit' })));
      },
    });
    await this.reloading.run().finally(() => {
      this.reloading = undefined;
    });
  }

  private reloadOf(id: NodeId): Reload | undefined {
    return this.users.fleet.isStaged(id) ? this.reloading : undefined;
  }
}
