import { Slab } from '../wire/writer.ts';
import type { InFlight } from './in-flight.ts';

/** More than a full window of work takes only with very large packets. */
const MAX_SLABS: number = 128;

interface Filled {
  readonly slab: Slab;
  /** It is free once this many tickets are settled. */
  freeAt: number;
}

/**
 * Reuses the memory of the batches for one unit. Fresh memory for each would cost a full garbage collection every few
 * megabytes. A slab is free once its work is settled, and the unit has answered something that came after it.
 */
export class SlabCycle {
  private readonly inFlight: InFlight;
  /** Oldest first. */
  private readonly filled: Filled[] = [];
  /** Whether the slab in use holds work that the unit will answer. */
  hasWork: boolean = false;

  constructor(inFlight: InFlight) {
    this.inFlight = inFlight;
  }

  readonly next = (slab: Slab, sizeBytes: number): Slab => {
    const { filled, inFlight } = this;
    if (this.hasWork) for (const each of filled) each.freeAt = Math.min(each.freeAt, inFlight.opened);
    this.hasWork = false;
    filled.push({ slab, freeAt: Infinity });
    while (filled[0].freeAt <= inFlight.settled || filled.length > MAX_SLABS) {
      const oldest = filled.shift() as Filled;
      if (oldest.freeAt <= inFlight.settled && oldest.slab.bytes.length >= sizeBytes) return oldest.slab;
    }
    return new Slab(sizeBytes);
  };
}
