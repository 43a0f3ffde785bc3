import type { Frames } from '@snf/capture';
import { type Admission, hintOf, looksPlain, plainHintOf } from '@snf/flows';
import { LinkType, ParseResult } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { PREFETCH_GROUP } from '../prefetch.ts';
import type { Processor } from './processor.ts';

/** Flows of different tenants never meet, whatever their addresses. */
export type TenantFrames = Frames & { readonly tenants?: Int32Array };

export function parseAt(packet: PacketView, batch: Frames, index: number): number {
  const { bytes, view, offsets, capturedLengths, wireLengths, linkTypes } = batch;
  return packet.parse(bytes, view, offsets[index], capturedLengths[index], wireLengths[index], linkTypes[index]);
}

/** Guesses the flows of the next group of frames, and has every stage load their entries. */
export class Prefetcher {
  /** By a frame's index in its batch, modulo the size of a group. */
  readonly guesses: Int32Array = new Int32Array(PREFETCH_GROUP);
  private readonly slots: Int32Array = new Int32Array(PREFETCH_GROUP);
  private readonly packet: PacketView = new PacketView();
  private readonly admission: Admission;

  constructor(admission: Admission) {
    this.admission = admission;
  }

  /** `from` is a multiple of the size of a group. */
  load(batch: TenantFrames, from: number, processor: Processor): void {
    const { guesses, slots, packet } = this;
    const { view, offsets, capturedLengths, linkTypes, tenants } = batch;
    const count = Math.min(PREFETCH_GROUP, batch.count - from);
    for (let member = 0; member < count; member++) {
      const index = from + member;
      const tenant = tenants === undefined ? 0 : tenants[index];
      if (linkTypes[index] === LinkType.ethernet && looksPlain(view, offsets[index], capturedLengths[index])) {
        guesses[member] = plainHintOf(view, offsets[index], tenant);
      } else guesses[member] = parseAt(packet, batch, index) === ParseResult.ip ? hintOf(packet, tenant) : 0;
    }
    this.admission.prefetch(guesses, slots, count);
    processor.prefetch(slots, count);
  }
}
