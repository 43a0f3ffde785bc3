import { type Additions, type Detour, Place } from './additions.ts';
import { concat } from './concat.ts';
import type { FileFormat } from './file-format.ts';
import { removeStaleHash } from './pcapng-blocks.ts';
import type { Slab } from './slab.ts';

/** Output in one format. */
export interface Stretch {
  readonly format: FileFormat;
  /** Whether it starts with a pcap file header. */
  readonly hasHeader: boolean;
  readonly bytes: Uint8Array;
}

/**
 * Puts a batch's own bytes, `own`, together with the records that were made for it. `own` lies in the slab.
 * `wayBack` gives what starts the batch's own capture or section again before a packet.
 */
export function splice(slab: Slab, own: Stretch, made: Additions, wayBack: (index: number) => Detour): Stretch[] {
  const { bytes, count, omitted, recordStarts, recordEnds, hashed } = slab;
  const additions = made.list.sort((a, b) => a.index - b.index || a.place - b.place);
  const stretches = [{ format: own.format, hasHeader: own.hasHeader, parts: [] as Uint8Array[] }];
  const endAt = own.bytes.byteOffset + own.bytes.length;
  let { parts } = stretches[0];
  let copiedAt = own.bytes.byteOffset;
  let next = 0;
  let nextHashed = 0;

  function copyUpTo(at: number): void {
    if (at > copiedAt) parts.push(bytes.subarray(copiedAt, at));
    copiedAt = at;
  }
  function start({ format, header }: Detour): void {
    parts = [header];
    stretches.push({ format, hasHeader: format.kind === 'pcap', parts });
  }
  function isNext(index: number, place: Place): boolean {
    return next < additions.length && additions[next].index === index && additions[next].place === place;
  }
  function insert(index: number, place: Place, at: number): void {
    let away: Detour | undefined;
    for (; isNext(index, place); next++) {
      const addition = additions[next];
      copyUpTo(at);
      if (addition.detour !== away) start(addition.detour ?? wayBack(index));
      away = addition.detour;
      parts.push(made.bytes.subarray(addition.start, addition.end));
    }
    if (away !== undefined) start(wayBack(index));
  }

  for (let index = 0; index < count; index++) {
    const hash = hashed[nextHashed]?.index === index ? hashed[nextHashed++] : undefined;
    insert(index, Place.before, recordStarts[index]);
    if (omitted[index] !== 0) while (isNext(index, Place.instead)) next++;
    const isLeftOut = omitted[index] !== 0 || isNext(index, Place.instead);
    if (isLeftOut || hash !== undefined) {
      copyUpTo(hash === undefined || isLeftOut ? recordStarts[index] : removeStaleHash(slab, hash));
      copiedAt = recordEnds[index];
    }
    insert(index, Place.instead, recordEnds[index]);
    insert(index, Place.after, recordEnds[index]);
  }
  insert(count, Place.before, endAt);
  copyUpTo(endAt);
  return stretches.map(({ format, hasHeader, parts }) => ({ format, hasHeader, bytes: concat(parts) }));
}
