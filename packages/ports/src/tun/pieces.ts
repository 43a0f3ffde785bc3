import { LinkType } from '@snf/packet';
import { Segment } from '@snf/packet/internal';
import type { Batch, BatchPool } from '../batch.ts';
import { Vnet } from './vnet.ts';

const segment: Segment = new Segment();

/** The packets of the segment at `index`, in a batch of their own. */
export function piecesOf(whole: Batch, index: number, pool: BatchPool): Batch {
  const packets = whole.wirePackets[index];
  const batch = pool.take(packets, whole.wireLengths[index] + packets * Vnet.bytes);
  segment.parse(whole.bytes, whole.view, whole.offsets[index], whole.capturedLengths[index]);
  batch.count = 0;
  for (let at = 0; batch.count < packets; ) {
    const ipAt = at + Vnet.bytes;
    const endAt = ipAt + segment.cut(whole.stepBytes[index], batch.count, batch.bytes, batch.view, ipAt);
    batch.add(at, ipAt, endAt, LinkType.raw);
    at = endAt;
  }
  return batch;
}
