import { closeSync, fsyncSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseCapture, writePcap } from '@snf/capture';

const FILE_HEADER_BYTES: number = 24;
const FRAMES_A_WRITE: number = 4096;
const START_US: number = 1.7e15;
/** The copies start evenly over this time. */
const SPREAD_US: number = 60e6;
const ETHER_TYPE_AT: number = 12;
/** By EtherType: where the source address starts in an untagged frame, and its size. */
const ADDRESSES: Readonly<Record<number, readonly [number, number]>> = { 2048: [26, 4], 34525: [22, 16] };

interface Timed {
  readonly frame: Uint8Array;
  readonly timeUs: number;
  readonly wireLength: number;
}

function framesOf(path: string): Timed[] {
  return parseCapture(readFileSync(path)).flatMap((batch) =>
    Array.from({ length: batch.count }, (_, index) => ({
      frame: batch.bytes.slice(batch.offsets[index], batch.offsets[index] + batch.capturedLengths[index]),
      timeUs: Math.round(batch.timesUs[index]),
      wireLength: batch.wireLengths[index],
    })),
  );
}

/** Adds to the lower address what it takes from the higher, so that checksums stay as they were, and so do /16 networks. */
function moved(original: Uint8Array, by: number): Uint8Array {
  const frame = Buffer.from(original);
  const [at, size] = ADDRESSES[frame.readUInt16BE(ETHER_TYPE_AT)] ?? [];
  if (at === undefined || by === 0 || frame.length < at + 2 * size) return frame;
  const order = frame.compare(frame, at, at + size, at + size, at + 2 * size) > 0 ? 1 : -1;
  const add = (wordAt: number, amount: number): void => {
    frame.writeUInt16BE((frame.readUInt16BE(wordAt) + amount + 0xffff) % 0xffff, wordAt);
  };
  add(at + size - 2, order * by);
  add(at + 2 * size - 2, -order * by);
  return frame;
}

/** Plays copies of the folder's Ethernet captures at once, each with its own hosts. Returns the number of packets. */
export function writeOverlay(folder: string, leastPackets: number, path: string): number {
  const traces = readdirSync(folder)
    .sort()
    .flatMap((name) => framesOf(join(folder, name)));
  const copies = Math.ceil(leastPackets / traces.length);
  const all = Array.from({ length: copies }, (_, copy) =>
    traces.map((one) => ({ one, copy, timeUs: START_US + Math.round((copy * SPREAD_US) / copies) + one.timeUs })),
  )
    .flat()
    .sort((a, b) => a.timeUs - b.timeUs);
  const fd = openSync(path, 'w');
  try {
    for (let at = 0; at < all.length; at += FRAMES_A_WRITE) {
      const frames = all
        .slice(at, at + FRAMES_A_WRITE)
        .map(({ one, copy, timeUs }) => ({ ...one, frame: moved(one.frame, 257 * copy), timeUs }));
      writeFileSync(fd, writePcap(frames).subarray(at === 0 ? 0 : FILE_HEADER_BYTES));
    }
    // Otherwise the kernel would write it out during somebody's turn.
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
  return all.length;
}
