import { grown } from '@snf/flows';
import { Note } from '../wire/output.ts';
import { Histogram } from './histogram.ts';
import type { Spectator } from './settler.ts';

/** What a report shows beyond the summary. */
export class Statistics implements Spectator {
  readonly flowletBytes: Histogram = new Histogram();
  /** From a flow's last packet to the start of its next flowlet. */
  readonly gapsUs: Histogram = new Histogram();
  /** Flowlets that needed no state from another unit. */
  readonly unmoved: { fresh: number; stayed: number } = { fresh: 0, stayed: 0 };
  /** For each recovery, the traffic time of the first packet to be counted after it. */
  readonly failuresUs: number[] = [];
  private readonly countRecoveries: () => number;
  private openBytes: Float64Array = new Float64Array(1024);
  private lastUs: Float64Array = new Float64Array(1024);
  private timeUs: number = 0;

  constructor(countRecoveries: () => number) {
    this.countRecoveries = countRecoveries;
  }

  record(flow: number, notes: number, timeUs: number, sizeBytes: number): void {
    if (notes & Note.isNoPacket) return;
    const isFirst = (notes & Note.first) !== 0;
    if (flow >= this.openBytes.length) {
      this.openBytes = grown(this.openBytes, flow);
      this.lastUs = grown(this.lastUs, flow);
    }
    if ((notes & Note.startedFlowlet) !== 0) {
      this.endFlowlet(flow);
      if (!isFirst) this.gapsUs.record(timeUs - this.lastUs[flow]);
      if ((notes & Note.moved) === 0) this.unmoved[isFirst ? 'fresh' : 'stayed']++;
    }
    this.openBytes[flow] += sizeBytes;
    this.lastUs[flow] = timeUs;
    this.timeUs = timeUs;
    this.noteFailures();
  }

  /** Counts the flowlets that are still open. */
  close(): void {
    for (let flow = 0; flow < this.openBytes.length; flow++) this.endFlowlet(flow);
    this.noteFailures();
  }

  private endFlowlet(flow: number): void {
    if (this.openBytes[flow] > 0) this.flowletBytes.record(this.openBytes[flow]);
    this.openBytes[flow] = 0;
  }

  private noteFailures(): void {
    while (this.failuresUs.length < this.countRecoveries()) this.failuresUs.push(this.timeUs);
  }
}
