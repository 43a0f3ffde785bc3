import type { Frames } from '@snf/capture';
import { CaptureClock } from '@snf/capture/internal';

/** Flows of different tenants never meet, whatever their addresses. */
export type TenantFrames = Frames & {
  readonly tenants?: Int32Array;
  readonly wirePackets?: Uint16Array;
  readonly stepBytes?: Uint16Array;
};

/** More than 1 for a whole TCP segment from a device with offloads. */
export function wirePacketsOf({ wirePackets }: TenantFrames, index: number): number {
  return wirePackets === undefined ? 1 : wirePackets[index];
}

/** The batches that wait for admission, and the place of the next frame. */
export class InputQueue<Batch extends TenantFrames> {
  readonly batches: Batch[] = [];
  /** In the first batch. */
  index: number = 0;
  /** How many frames were pushed, and how many of them were in the batches that are used up. */
  pushed: number = 0;
  private shifted: number = 0;
  hasEnded: boolean = false;
  /** How many frames after the next must be there before it can be admitted. */
  wantedAhead: number = 0;
  /** A capture's timestamps are judged by their neighbours. Live traffic bears the host's time. */
  readonly clock: CaptureClock | undefined;

  constructor(isLive: boolean) {
    this.clock = isLive ? undefined : new CaptureClock();
  }

  /** How many frames wait. */
  get length(): number {
    return this.pushed - this.shifted - this.index;
  }

  /** How many of them can be admitted without reading on. */
  get ready(): number {
    const timed = (this.clock?.timed ?? this.pushed) - this.shifted - this.index;
    return this.hasEnded || timed > this.wantedAhead ? Math.min(timed, this.length) : 0;
  }

  get nextIsPacket(): boolean {
    return this.batches.length > 0 && this.index < this.batches[0].count;
  }

  /** The next frame waits for others that are still to be read. */
  get isStarved(): boolean {
    return this.nextIsPacket && this.ready === 0;
  }

  get needsMore(): boolean {
    return !this.hasEnded && (this.batches.length === 0 || this.isStarved);
  }

  push(batch: Batch): void {
    this.clock?.push(batch);
    this.batches.push(batch);
    this.pushed += batch.count;
  }

  end(): void {
    this.clock?.end();
    this.hasEnded = true;
  }

  /** Lets go of the first batch. */
  shift(): void {
    this.shifted += this.batches.shift()?.count ?? 0;
    this.index = 0;
  }
}
