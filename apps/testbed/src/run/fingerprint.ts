import { createHash, type Hash } from 'node:crypto';
import type { CaptureBatch } from '@snf/capture';
import { CaptureOutlet } from '@snf/capture/internal';
import type { Sink } from './types.ts';

/** Hashes a run's packets and events on their way to `next`, or to nowhere. */
export class Fingerprint implements Sink {
  readonly wantsEvents: boolean = true;
  readonly outlet: CaptureOutlet = new CaptureOutlet((batch) => this.write(batch));
  private readonly next: Sink | undefined;
  private readonly packetHash: Hash = createHash('sha256');
  private readonly eventHash: Hash = createHash('sha256');

  constructor(next?: Sink) {
    this.next = next;
  }

  get blocked(): Promise<void> | undefined {
    return this.next?.blocked;
  }

  write(batch: CaptureBatch): void {
    this.outlet.follow(batch);
    this.packetHash.update(batch.output());
    if (this.next) this.next.write(batch);
    else batch.recycle();
  }

  events(lines: string): void {
    this.eventHash.update(lines);
    this.next?.events(lines);
  }

  /** In hex. Call it once, after the run. */
  digest(): string {
    return createHash('sha256').update(this.packetHash.digest()).update(this.eventHash.digest()).digest('hex');
  }
}
