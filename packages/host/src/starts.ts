import { HEARTBEAT_US, type NodeId, SILENCE_LIMIT_US } from '@snf/core';
import { Heartbeats } from '@snf/ft';
import type { Launcher } from './launcher.ts';

/** For a start that shows life all along. */
const START_LIMIT_US: number = 120_000_000;

interface Start {
  readonly sinceUs: number;
  hasSpoken: boolean;
  longestSilenceUs: number;
}

/** Watches processes until they are ready, and tells a frozen start from a slow one. */
export class Starts {
  private readonly launcher: Pick<Launcher, 'isActive'>;
  private readonly starts: Map<NodeId, Start> = new Map();
  private readonly heartbeats: Heartbeats = new Heartbeats(HEARTBEAT_US);
  /** It doubles with each start that it ends, so that where all starts are silent for long, one gets through. */
  private patienceUs: number = SILENCE_LIMIT_US;

  constructor(launcher: Pick<Launcher, 'isActive'>) {
    this.launcher = launcher;
  }

  add(id: NodeId, nowUs: number): void {
    if (this.starts.has(id)) return;
    this.starts.set(id, { sinceUs: nowUs, hasSpoken: false, longestSilenceUs: 0 });
    this.heartbeats.heard(id, nowUs);
  }

  heard(id: NodeId, nowUs: number): void {
    const start = this.starts.get(id);
    if (start === undefined) return;
    start.hasSpoken = true;
    this.heartbeats.heard(id, nowUs);
  }

  handleReady(id: NodeId): void {
    const start = this.starts.get(id);
    if (start !== undefined) this.patienceUs = Math.max(SILENCE_LIMIT_US, 2 * start.longestSilenceUs);
    this.forget(id);
  }

  forget(id: NodeId): void {
    this.starts.delete(id);
    this.heartbeats.forget(id);
  }

  /** The starts to give up, each with its cause. Call it once per heartbeat interval. */
  pollFailed(nowUs: number): { id: NodeId; cause: string }[] {
    const { heartbeats, patienceUs } = this;
    const failed: { id: NodeId; cause: string }[] = [];
    heartbeats.check(nowUs);
    for (const [id, start] of this.starts) {
      // A process has heartbeats only once it has spoken.
      if (this.launcher.isActive?.(id) ?? !start.hasSpoken) heartbeats.heard(id, nowUs);
      start.longestSilenceUs = Math.max(start.longestSilenceUs, heartbeats.silenceUs(id, nowUs));
      if (heartbeats.silenceUs(id, nowUs) > patienceUs) {
        this.patienceUs = 2 * patienceUs;
        failed.push({ id, cause: 'it froze while it started' });
      } else if (nowUs - start.sinceUs > START_LIMIT_US) {
        failed.push({ id, cause: `it was not ready after ${START_LIMIT_US / 1e6} s` });
      }
    }
    for (const { id } of failed) this.forget(id);
    return failed;
  }
}
