import { HEARTBEAT_US, type NodeId, SILENCE_LIMIT_US } from '@snf/core';
import { Heartbeats } from '@snf/ft';
import type { Launcher } from './launcher.ts';
import { Starts } from './starts.ts';

export const SILENT: string = 'it fell silent';

/** Watches the processes that the fleet does not: all while they start, and afterwards those that have an owner. */
export class Liveness {
  readonly starts: Starts;
  private readonly heartbeats: Heartbeats = new Heartbeats(HEARTBEAT_US);
  private readonly watched: Set<NodeId> = new Set();

  constructor(launcher: Pick<Launcher, 'isActive'>) {
    this.starts = new Starts(launcher);
  }

  /** It is ready, and must now keep beating. */
  watch(id: NodeId, nowUs: number): void {
    this.watched.add(id);
    this.heartbeats.heard(id, nowUs);
  }

  heard(id: NodeId, nowUs: number): void {
    this.starts.heard(id, nowUs);
    if (this.watched.has(id)) this.heartbeats.heard(id, nowUs);
  }

  forget(id: NodeId): void {
    this.starts.forget(id);
    this.watched.delete(id);
    this.heartbeats.forget(id);
  }

  /** The processes to stop, each with its cause. Call it once per heartbeat interval. */
  pollFailed(nowUs: number): { id: NodeId; cause: string }[] {
    this.heartbeats.check(nowUs);
    const silent = [...this.watched].filter((id) => this.heartbeats.silenceUs(id, nowUs) > SILENCE_LIMIT_US);
    return [...this.starts.pollFailed(nowUs), ...silent.map((id) => ({ id, cause: SILENT }))];
  }
}
