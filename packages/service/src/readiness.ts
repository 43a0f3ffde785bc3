import type { NodeId } from '@snf/core';
import type { Pulse } from './report.ts';

/** An ordinary recovery or takeover, with its detection, is over within this. */
const GRACE_US: number = 3_000_000;
/** A balancer sends nothing to a service that is not ready, so failures must not count for ever. */
const FAILURES_LAST_US: number = 2_000_000;

interface Lane {
  readonly pulse: Pulse;
  /** Since when no packet has passed, though some should have. */
  readonly sinceUs: number;
  /** When a packet last failed, if none has passed since. */
  readonly failedUs: number;
}

function troubleOf({ pulse, failedUs }: Lane, nowUs: number): string | undefined {
  if (pulse.lacks !== undefined) return `no ${pulse.lacks}`;
  if (pulse.waiting > 0) return 'packets are stuck';
  return nowUs < failedUs + FAILURES_LAST_US ? 'every packet fails' : undefined;
}

/** Judges from the leaders' reports whether packets pass. */
export class Readiness {
  private readonly lanes: Map<NodeId, Lane> = new Map();
  private leaderlessSinceUs: number = Infinity;

  /** Whether time alone can change the verdict. */
  isInDoubt(nowUs: number): boolean {
    return this.leaderlessSinceUs < Infinity || [...this.lanes.values()].some((lane) => troubleOf(lane, nowUs));
  }

  handlePulse(controller: NodeId, pulse: Pulse, nowUs: number): void {
    const last = this.lanes.get(controller);
    if (last === undefined || pulse.passed > last.pulse.passed) {
      this.lanes.set(controller, { pulse, sinceUs: nowUs, failedUs: -Infinity });
      return;
    }
    const sinceUs = troubleOf(last, nowUs) === undefined ? nowUs : last.sinceUs;
    this.lanes.set(controller, { pulse, sinceUs, failedUs: pulse.failed > last.pulse.failed ? nowUs : last.failedUs });
  }

  handleExit(controller: NodeId): void {
    this.lanes.delete(controller);
  }

  /** Whether every ingress point has a leader that serves it. */
  setLed(isLed: boolean, nowUs: number): void {
    this.leaderlessSinceUs = isLed ? Infinity : Math.min(this.leaderlessSinceUs, nowUs);
  }

  /** Why packets do not pass, if they do not. */
  outage(nowUs: number): string | undefined {
    if (nowUs - this.leaderlessSinceUs > GRACE_US) return 'no leader';
    const overdue = [...this.lanes.values()].filter(({ sinceUs }) => nowUs - sinceUs > GRACE_US);
    return overdue.map((lane) => troubleOf(lane, nowUs)).find((trouble) => trouble !== undefined);
  }
}
