import { Protocol } from '@snf/runtime';
import type { Datagram } from '../rules/rule.ts';

const COMMON_HEADER_BYTES: number = 12;
const CHUNK_HEADER_BYTES: number = 4;
const DATA: number = 0;
const DATA_HEADER_BYTES: number = 16;

export function isSctp({ protocol, isFragment, ipPayload }: Datagram): boolean {
  return protocol === Protocol.sctp && !isFragment && ipPayload.length >= COMMON_HEADER_BYTES;
}

/** Up to the first that is broken. A chunk's first byte is its type. */
export function sctpChunks(packet: Datagram): Uint8Array[] {
  const chunks: Uint8Array[] = [];
  if (!isSctp(packet)) return chunks;
  const bytes = packet.ipPayload;
  for (let at = COMMON_HEADER_BYTES; at + CHUNK_HEADER_BYTES <= bytes.length; ) {
    const sizeBytes = bytes[at + 2] * 256 + bytes[at + 3];
    if (sizeBytes < CHUNK_HEADER_BYTES || at + sizeBytes > bytes.length) break;
    chunks.push(bytes.subarray(at, at + sizeBytes));
    at += (sizeBytes + 3) & ~3;
  }
  return chunks;
}

export function sctpUserData(packet: Datagram): Uint8Array[] {
  return sctpChunks(packet)
    .filter((chunk) => chunk[0] === DATA && chunk.length > DATA_HEADER_BYTES)
    .map((chunk) => chunk.subarray(DATA_HEADER_BYTES));
}
