import type { PacketView } from '@snf/packet/internal';
import type { NodeId } from '../wire/control.ts';
import type { Output } from '../wire/output.ts';
import type { Work } from '../wire/work.ts';

/** Takes admitted work and reports to `Results`: a controller, or the inline engine. */
export interface Processor {
  readonly hasRoom: boolean;
  /** These flows are likely to come next. */
  prefetch(flows: Int32Array, count: number): void;
  /** `timeUs` is traffic time, never decreasing within the flow. `packet` is the work's frame, parsed. */
  submit(work: Work, tag: number, timeUs: number, packet: PacketView): void;
}

export interface Results {
  /** The changed bytes and the events. They may come before an earlier packet of the flow has finished. */
  apply(tag: number, output: Output): void;
  note(tag: number, events: string, error: string): void;
  /** Once for each tag, and in order within each flow. */
  finish(tag: number, fate: number, ran: number, notes: number, unit: NodeId): void;
}
