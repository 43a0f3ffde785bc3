import { Heartbeats } from '@snf/ft';
import type { NodeId } from '../wire/control.ts';
import { isReady, type Worker } from './group.ts';

export const HEARTBEAT_US: number = 200_000;
/** A process that is silent for this long is fenced. */
export const SILENCE_LIMIT_US: number = 1_400_000;
/** The last copy of a unit's state is worth a longer wait. */
const LAST_COPY_LIMIT_US: number = 30_000_000;

/** Says which workers have been silent for too long. */
export class SilenceWatch {
  readonly heartbeats: Heartbeats = new Heartbeats(HEARTBEAT_US);
  private readonly workers: ReadonlyMap<NodeId, Worker>;
  private readonly isLogged: boolean;

  constructor(workers: ReadonlyMap<NodeId, Worker>, isLogged: boolean) {
    this.workers = workers;
    this.isLogged = isLogged;
  }

  /** `condemn` must take its worker out of `workers`, since that changes how long the others are waited for. */
  check(nowUs: number, condemn: (id: NodeId) => void): void {
    this.heartbeats.check(nowUs);
    // Units first: when both are silent, the logger is then the last copy, and is waited for.
    const workers = [...this.workers.values()].sort((a, b) => Number(b.role === 'unit') - Number(a.role === 'unit'));
    for (const worker of workers) {
      const limitUs = this.hasOtherCopy(worker, nowUs) ? SILENCE_LIMIT_US : LAST_COPY_LIMIT_US;
      if (this.heartbeats.silenceUs(worker.id, nowUs) > limitUs) condemn(worker.id);
    }
  }

  private hasOtherCopy({ role, group }: Worker, nowUs: number): boolean {
    if (role === 'unit') return !this.isLogged || group.loggers.some(isReady);
    if (!this.workers.has(group.id)) return group.loggers.length > 1;
    return this.heartbeats.silenceUs(group.id, nowUs) < SILENCE_LIMIT_US / 2;
  }
}
