import type { V1Lease, V1LeaseSpec } from '@kubernetes/client-node';
import type { LeaseApi } from './api.ts';
import { Status, statusOf } from './http.ts';

export interface ElectionTimes {
  readonly retryMs: number;
  readonly renewMs: number;
  /** A leader gives up after this long without a renewal, which is before another may take over. */
  readonly giveUpMs: number;
  readonly durationMs: number;
  /** How long one that yields leaves a free Lease to the others. */
  readonly yieldMs: number;
}

const TIMES: ElectionTimes = { retryMs: 250, renewMs: 1000, giveUpMs: 6000, durationMs: 8000, yieldMs: 4000 };

/** A Lease's times have six decimals, and travel as text. */
function now(): Date {
  return new Date().toISOString().replace('Z', '000Z') as unknown as Date;
}

function delay(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** One pod's bid for a Lease. It times the Lease by its own clock, so the nodes' clocks need not agree. */
export class Election {
  /** Whether another is better placed to lead. */
  yields: boolean = false;
  /** The last other holder that it saw. */
  predecessor: string | undefined = undefined;

  private readonly api: LeaseApi;
  private readonly identity: string;
  private readonly onError: (error: unknown) => void;
  private readonly times: ElectionTimes;
  private held: V1LeaseSpec | undefined = undefined;
  /** Terms must rise even if the Lease, which counts them, is deleted. */
  private lastTerm: number = -1;
  private renewedMs: number = 0;
  private isResigning: boolean = false;

  constructor(api: LeaseApi, identity: string, onError: (error: unknown) => void, times: ElectionTimes = TIMES) {
    this.api = api;
    this.identity = identity;
    this.onError = (error) => statusOf(error) === Status.conflict || onError(error);
    this.times = times;
  }

  noteTerm(term: number): void {
    this.lastTerm = Math.max(this.lastTerm, term);
  }

  /** Resolves to the term, which is above every earlier leader's; to undefined after `resign`. */
  async win(): Promise<number | undefined> {
    let seen: { version: string | undefined; sinceMs: number } = { version: undefined, sinceMs: performance.now() };
    for (; !this.isResigning; await delay(this.times.retryMs)) {
      try {
        const lease = await this.api.readLease();
        const version = lease?.metadata?.resourceVersion;
        if (version !== seen.version) seen = { version, sinceMs: performance.now() };
        const { holderIdentity, leaseTransitions = -1 } = lease?.spec ?? {};
        this.noteTerm(leaseTransitions);
        if (holderIdentity && holderIdentity !== this.identity) this.predecessor = holderIdentity;
        if (this.isResigning || performance.now() - seen.sinceMs < this.waitMs(lease)) continue;
        const spec: V1LeaseSpec = {
          holderIdentity: this.identity,
          leaseTransitions: this.lastTerm + 1,
          leaseDurationSeconds: Math.ceil(this.times.durationMs / 1000),
          acquireTime: now(),
        };
        await this.write(lease, spec);
        this.held = spec;
        return spec.leaseTransitions;
      } catch (error) {
        this.onError(error);
      }
    }
    return undefined;
  }

  /** Renews the Lease, and resolves when it is held no more. */
  async hold(): Promise<void> {
    const { renewMs, giveUpMs } = this.times;
    while (this.held !== undefined && performance.now() - this.renewedMs < giveUpMs) {
      // A request that hangs must not hold up the next one, nor the giving up.
      if (!this.isResigning) this.update(this.held).catch(this.onError);
      await delay(renewMs);
    }
    this.held = undefined;
  }

  /** Lets a standby take over at once. */
  async resign(): Promise<void> {
    this.isResigning = true;
    const released: V1LeaseSpec = { ...this.held, holderIdentity: undefined };
    // A last renewal can get in between.
    await this.update(released).catch(() => this.update(released));
  }

  /** How long the Lease must stay as it is before this one takes it. */
  private waitMs(lease: V1Lease | undefined): number {
    const holder = lease?.spec?.holderIdentity;
    // One that was deleted may have a leader still. Its own name there was left by an earlier container of this pod.
    const isFree = lease === undefined ? this.lastTerm < 0 : !holder || holder === this.identity;
    // After a crash nobody yields: a newer standby began to time the Lease later, and traffic would wait for it.
    if (!isFree) return this.times.durationMs;
    return this.yields ? this.times.yieldMs : 0;
  }

  private async update(spec: V1LeaseSpec): Promise<void> {
    if (this.held === undefined) return;
    const lease = await this.api.readLease();
    if (lease === undefined || lease.spec?.holderIdentity === this.identity) await this.write(lease, spec);
    else this.held = undefined;
  }

  private async write(lease: V1Lease | undefined, spec: V1LeaseSpec): Promise<void> {
    const sentMs = performance.now();
    await this.api.writeLease(lease, { ...spec, renewTime: now() });
    this.renewedMs = sentMs;
  }
}
