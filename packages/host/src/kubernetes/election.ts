import { setTimeout as delay } from 'node:timers/promises';
import type { V1Lease, V1LeaseSpec } from '@kubernetes/client-node';
import { type LeaseApi, statusOf } from './api.ts';

export interface ElectionTimes {
  readonly retryMs: number;
  readonly renewMs: number;
  /** A leader gives up after this long without a renewal, which is before another may take over. */
  readonly giveUpMs: number;
  readonly durationMs: number;
}

const TIMES: ElectionTimes = { retryMs: 250, renewMs: 1000, giveUpMs: 6000, durationMs: 8000 };
const CONFLICT: number = 409;

/** A Lease's times have six decimals. The client takes the text, whatever its types say. */
function now(): Date {
  return new Date().toISOString().replace('Z', '000Z') as unknown as Date;
}

/** One controller's bid for the Lease. It times the Lease by its own clock, so the nodes' clocks need not agree. */
export class Election {
  private readonly api: LeaseApi;
  private readonly identity: string;
  private readonly onError: (error: unknown) => void;
  private readonly times: ElectionTimes;
  private held: V1LeaseSpec | undefined = undefined;
  private renewedMs: number = 0;
  private isResigning: boolean = false;

  constructor(api: LeaseApi, identity: string, onError: (error: unknown) => void, times: ElectionTimes = TIMES) {
    this.api = api;
    this.identity = identity;
    this.onError = onError;
    this.times = times;
  }

  /** Resolves to the term, which is above every earlier leader's; to undefined after `resign`. */
  async win(): Promise<number | undefined> {
    let seen: { version: string | undefined; sinceMs: number } = { version: undefined, sinceMs: performance.now() };
    for (; !this.isResigning; await delay(this.times.retryMs)) {
      try {
        const lease = await this.api.readLease();
        const version = lease.metadata?.resourceVersion;
        if (version !== seen.version) seen = { version, sinceMs: performance.now() };
        const { holderIdentity, leaseTransitions = -1 } = lease.spec ?? {};
        // Its own name there was left by an earlier container of this pod.
        const isFree = !holderIdentity || holderIdentity === this.identity;
        if (this.isResigning || (!isFree && performance.now() - seen.sinceMs < this.times.durationMs)) continue;
        const spec: V1LeaseSpec = {
          holderIdentity: this.identity,
          leaseTransitions: leaseTransitions + 1,
          leaseDurationSeconds: Math.ceil(this.times.durationMs / 1000),
          acquireTime: now(),
        };
        await this.write(lease, spec);
        this.held = spec;
        return spec.leaseTransitions;
      } catch (error) {
        if (statusOf(error) !== CONFLICT) this.onError(error);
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

  private async update(spec: V1LeaseSpec): Promise<void> {
    if (this.held === undefined) return;
    const lease = await this.api.readLease();
    if (lease.spec?.holderIdentity === this.identity) await this.write(lease, spec);
    else this.held = undefined;
  }

  private async write(lease: V1Lease, spec: V1LeaseSpec): Promise<void> {
    const sentMs = performance.now();
    await this.api.replaceLease({ ...lease, spec: { ...spec, renewTime: now() } });
    this.renewedMs = sentMs;
  }
}
