import type { Context } from '@snf/runtime';
import type { Datagram } from '../rules/rule.ts';
import { fragmentedProtocol, wholeDatagram } from './datagram.ts';
import { addPiece, type Piece, totalBytes } from './pieces.ts';

const KEY: string = 'fragments';
const MORE_FRAGMENTS: number = 1;
const MAX_DATAGRAM_BYTES: number = 65_535;
const MAX_DATAGRAMS: number = 64;
const MAX_BYTES: number = 131_072;
const MAX_PIECES: number = 2048;
const TIMEOUT_US: number = 60_000_000;

/** `sizeBytes` and `protocol` are -1 until the last and the first fragment tell them. */
type Unfinished = { id: string; sinceUs: number; sizeBytes: number; protocol: number; pieces: Piece[] };

function joined({ pieces, sizeBytes }: Unfinished): Uint8Array | undefined {
  if (sizeBytes < 0) return undefined;
  let covered = 0;
  for (const { at, bytes } of pieces) if (at === covered) covered += bytes.length;
  if (covered < sizeBytes) return undefined;
  const whole = new Uint8Array(sizeBytes);
  for (const { at, bytes } of pieces) if (at < sizeBytes) whole.set(bytes.subarray(0, sizeBytes - at), at);
  return whole;
}

function isTooMuch(waiting: readonly Unfinished[]): boolean {
  const pieces = waiting.flatMap((datagram) => datagram.pieces);
  return waiting.length > MAX_DATAGRAMS || pieces.length > MAX_PIECES || totalBytes(pieces) > MAX_BYTES;
}

/** Keeps a fragment in its flow's state, and returns the datagram that it completes, if any. */
export function defragment(ctx: Context, fragment: Datagram): Datagram | undefined {
  const { fragmentOffset, ipPayload } = fragment;
  if (fragmentOffset + ipPayload.length > MAX_DATAGRAM_BYTES) return undefined;
  const id = `${fragment.srcAddress} ${fragment.ipId} ${fragment.ipVersion === 4 ? fragment.protocol : ''}`;
  const { nowUs } = ctx;
  const waiting = ((ctx.get(KEY) as Unfinished[] | undefined) ?? []).filter(
    ({ sinceUs }) => nowUs - sinceUs <= TIMEOUT_US,
  );
  let datagram = waiting.find((one) => one.id === id);
  if (datagram === undefined) {
    datagram = { id, sinceUs: nowUs, sizeBytes: -1, protocol: -1, pieces: [] };
    waiting.push(datagram);
  }
  addPiece(datagram.pieces, fragmentOffset, ipPayload);
  if (fragmentOffset === 0 && datagram.protocol < 0) datagram.protocol = fragmentedProtocol(fragment);
  if ((fragment.ipFlags & MORE_FRAGMENTS) === 0 && datagram.sizeBytes < 0) {
    datagram.sizeBytes = fragmentOffset + ipPayload.length;
  }
  const bytes = joined(datagram);
  if (bytes !== undefined) waiting.splice(waiting.indexOf(datagram), 1);
  while (isTooMuch(waiting)) waiting.shift();
  if (waiting.length === 0) ctx.delete(KEY);
  else ctx.put(KEY, waiting);
  return bytes === undefined ? undefined : wholeDatagram(fragment, datagram.protocol, bytes);
}
