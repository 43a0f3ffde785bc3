import type { CaptureBatch } from '@snf/capture';
import type { CaptureSource } from '@snf/capture/node';
import { Protocol } from '@snf/packet';

/** Places in a generated frame: untagged Ethernet, then IPv4 and TCP or UDP without options. */
export const At = { ip: 14, protocol: 23, source: 26, destination: 30, transport: 34 } as const;

export async function eachBatch(source: CaptureSource, visit: (batch: CaptureBatch) => void): Promise<void> {
  try {
    for (let batch = await source.read(); batch !== undefined; batch = await source.read()) {
      visit(batch);
      batch.recycle();
    }
  } finally {
    source.close();
  }
}

export function isTcp(view: DataView, at: number): boolean {
  return view.getUint8(at + At.protocol) === Protocol.tcp;
}

export function payloadAt(view: DataView, at: number): number {
  return at + At.transport + (isTcp(view, at) ? 20 : 8);
}

/** Tells generated flows apart: their clients share one /16, and so do their servers. */
export function flowOf(view: DataView, at: number): number {
  const hosts = view.getUint16(at + At.source + 2) * 2 ** 16 + view.getUint16(at + At.destination + 2);
  return hosts * 2 ** 16 + view.getUint16(at + At.transport);
}

/** The ones' complement sum of `start` and some bytes, which is 0xffff over a right checksum. */
export function sumOf(view: DataView, from: number, to: number, start: number): number {
  let sum = start;
  let at = from;
  for (; at + 4 <= to; at += 4) sum += view.getUint32(at);
  for (; at < to; at++) sum += view.getUint8(at) << ((at - from) % 2 === 0 ? 8 : 0);
  return sum - Math.floor((sum - 1) / 0xffff) * 0xffff;
}

/** Over the pseudo-header and the segment, for a frame without padding. */
export function transportSumOf(view: DataView, at: number, lengthBytes: number): number {
  return sumOf(view, at + At.source, at + lengthBytes, view.getUint8(at + At.protocol) + lengthBytes - At.transport);
}
