import { copyBytes } from '@snf/packet/internal';
import type { Group } from '../pipeline/group.ts';
import { At, padded, Trait } from './work-layout.ts';
import type { Writer } from './writer.ts';

/** Some of a group's packets, which stay at their flows' unit. The arrays are by their order here. */
export interface Lot {
  count: number;
  readonly members: Uint8Array;
  readonly clocks: Float64Array;
  /** Where each record starts in the writer's view, once it is written. */
  readonly recordAts: Int32Array;
}

/** `writePackets` stores words in the host's byte order, and the wire's is little-endian. */
export const CAN_WRITE_PACKETS: boolean = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** Appends the records that `Work.write` would, to a writer that holds only work. */
export function writePackets(writer: Writer, group: Group, lot: Lot): void {
  const { count, members, recordAts } = lot;
  const { carriedLengths } = group;
  let sizeBytes = 0;
  for (let place = 0; place < count; place++) {
    recordAts[place] = sizeBytes;
    sizeBytes += padded(At.extras + carriedLengths[members[place]]);
  }
  const start = writer.reserve(sizeBytes);
  writeHeaders(writer, start, group, lot);
  copyFrames(writer.view, group, lot);
}

/** A store through a DataView makes V8 forget all that it had loaded, and one through a typed array does not. */
function writeHeaders({ slab }: Writer, start: number, group: Group, lot: Lot): void {
  const { words, doubles } = slab;
  const { count, members, clocks, recordAts } = lot;
  const { tickets, flows, flags, depths, indexes, numbers, flowTimesUs, wireLengths, carriedLengths, epochUs } = group;
  const { capturedLengths, linkTypes } = group.batch;
  for (let place = 0; place < count; place++) {
    const member = members[place];
    const index = indexes[member];
    const at = start + recordAts[place];
    const word = at >> 2;
    const double = at >> 3;
    recordAts[place] = at;
    words[word + At.ticket / 4] = tickets[member];
    words[word + At.flow / 4] = flows[member];
    doubles[double + At.clock / 8] = clocks[place];
    doubles[double + At.nowUs / 8] = epochUs + Math.floor(flowTimesUs[member]);
    doubles[double + At.number / 8] = numbers[member];
    words[word + At.wireLength / 4] = wireLengths[member];
    words[word + At.capturedLength / 4] = capturedLengths[index];
    words[word + At.carriedLength / 4] = carriedLengths[member];
    words[word + At.traits / 4] =
      linkTypes[index] | (flags[member] << Trait.flagsShift) | (depths[member] << Trait.tunnelDepthShift);
  }
}

function copyFrames(to: DataView, { batch, indexes, carriedLengths }: Group, lot: Lot): void {
  const { count, members, recordAts } = lot;
  const { view, offsets } = batch;
  for (let place = 0; place < count; place++) {
    const member = members[place];
    copyBytes(view, offsets[indexes[member]], to, recordAts[place] + At.extras, carriedLengths[member]);
  }
}
