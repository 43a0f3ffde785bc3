import { Admitted, GroupSize } from '@snf/flows';
import { type Work, WorkKind } from '../wire/work.ts';
import type { TenantFrames } from './input-queue.ts';

/** Admitted packets of one batch on their way to a dispatcher. There is one instance. */
export class Group<Batch extends TenantFrames = TenantFrames> extends Admitted {
  batch: Batch = undefined as unknown as Batch;
  /** What the flows' times count from, in epoch microseconds. */
  epochUs: number = Number.NaN;
  /** Each one's place in the input, from 1. */
  readonly numbers: Float64Array = new Float64Array(GroupSize.most);
  /** Its flow's time, as traffic time. */
  readonly timesUs: Float64Array = new Float64Array(GroupSize.most);
  /** The running maximum of traffic time. */
  readonly trafficUs: Float64Array = new Float64Array(GroupSize.most);
  readonly wireLengths: Uint32Array = new Uint32Array(GroupSize.most);
  /** How much of the frame travels to a unit. */
  readonly carriedLengths: Int32Array = new Int32Array(GroupSize.most);
  readonly tickets: Int32Array = new Int32Array(GroupSize.most);

  /** As the NFs see it. */
  nowUs(member: number): number {
    return this.epochUs + Math.floor(this.flowTimesUs[member]);
  }

  load(member: number, work: Work): Work {
    const { batch } = this;
    const index = this.indexes[member];
    work.kind = WorkKind.packet;
    work.ticket = this.tickets[member];
    work.flags = this.flags[member];
    work.flow = this.flows[member];
    work.nowUs = this.nowUs(member);
    work.number = this.numbers[member];
    work.wireLength = this.wireLengths[member];
    work.capturedLength = batch.capturedLengths[index];
    work.carriedLength = this.carriedLengths[member];
    work.linkType = batch.linkTypes[index];
    if (batch.stepBytes !== undefined) work.stepBytes = batch.stepBytes[index];
    work.tunnelDepth = this.depths[member];
    work.setView(batch.view);
    work.frameAt = batch.offsets[index];
    return work;
  }
}
