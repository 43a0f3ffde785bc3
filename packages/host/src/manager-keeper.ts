import type { NodeId } from '@snf/core';
import type { Plan } from '../../../apps/testbed/src/config/plan.ts';
import { RunError } from './errors.ts';
import type { Keeper } from './keeper.ts';
import type { HostNote, Setup } from './notes.ts';
import type { Supervisor } from './supervisor.ts';

const MAX_FAILED_STARTS: number = 10;

/** Keeps one manager running. Traffic goes on without it, so a new one is simply started. */
export class ManagerKeeper implements Keeper {
  readonly role: 'manager' = 'manager';
  private readonly supervisor: Supervisor;
  private readonly plan: Plan;
  private readonly fail: (error: RunError) => void;
  private readonly restart: () => void;
  private failedStarts: number = 0;

  constructor(supervisor: Supervisor, plan: Plan, fail: (error: RunError) => void, restart?: () => void) {
    this.restart = restart ?? (() => supervisor.keep(this));
    this.supervisor = supervisor;
    this.plan = plan;
    this.fail = fail;
  }

  setup(): Setup {
    const { controllers, leases, units } = this.plan;
    return { program: 'manager', settings: { controllers, leases, units } };
  }

  handleNote(id: NodeId, note: HostNote): void {
    if (note.type !== 'ready') return;
    this.failedStarts = 0;
    this.supervisor.fleet.setManager({ id, address: note.address });
  }

  handleExit(_id: NodeId, cause: string): void {
    if (++this.failedStarts > MAX_FAILED_STARTS) this.fail(new RunError(`the manager cannot start: ${cause}`));
    else this.restart();
  }
}
