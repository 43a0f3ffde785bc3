import { Cursor, joined, NO_BYTES } from '../cursor.ts';
import { type Parser, type Problem, problem, type Sender } from '../parser.ts';
import { decodeDns } from './decode.ts';
import type { DnsMessage } from './message.ts';
import { resemblesDnsOverTcp } from './resemblance.ts';

export interface DnsSide {
  /** `unsure` after a gap that hid where the next message starts, and `lost` if none started right after it. */
  phase: 'reading' | 'unsure' | 'lost' | 'ended';
  /** The start of a message, with its length. */
  pending: Uint8Array;
  /** What is yet to come of a message that had a gap. */
  skip: number;
}

export type DnsState = Record<Sender, DnsSide>;

function missingBytes({ pending, skip }: DnsSide): number {
  return pending.length < 2 ? skip : 2 + pending[0] * 256 + pending[1] - pending.length;
}

function push(state: DnsState, sender: Sender, bytes: Uint8Array): (DnsMessage | Problem)[] {
  const side = state[sender];
  if (side.phase === 'lost' || side.phase === 'ended') return [];
  const skipped = Math.min(side.skip, bytes.length);
  side.skip -= skipped;
  const cursor = new Cursor(side.pending.length > 0 ? joined(side.pending, bytes) : bytes.subarray(skipped));
  side.pending = NO_BYTES;
  if (side.phase === 'unsure') {
    const isDns = resemblesDnsOverTcp(cursor.bytes);
    if (isDns !== undefined) side.phase = isDns ? 'reading' : 'lost';
    if (isDns === false) return [];
  }
  const messages: (DnsMessage | Problem)[] = [];
  while (cursor.left > 0) {
    const start = cursor.at;
    const message = cursor.vector(2);
    if (cursor.isShort) side.pending = joined(NO_BYTES, cursor.bytes.subarray(start));
    else messages.push(...decodeDns(sender, message));
  }
  return messages;
}

/** DNS over UDP and TCP. */
export const dns: Parser<DnsState, DnsMessage> & Required<Pick<Parser<DnsState, DnsMessage>, 'datagram'>> = {
  name: 'dns',
  start: () => ({
    client: { phase: 'reading', pending: NO_BYTES, skip: 0 },
    server: { phase: 'reading', pending: NO_BYTES, skip: 0 },
  }),
  push,
  gap(state, sender, lostBytes) {
    const side = state[sender];
    if (side.phase === 'ended' || lostBytes === 0) return [];
    const left = side.phase === 'reading' ? missingBytes(side) - lostBytes : -1;
    state[sender] = { phase: left < 0 ? 'unsure' : 'reading', pending: NO_BYTES, skip: Math.max(left, 0) };
    return [problem('dnsGap')];
  },
  end(state, sender) {
    const { phase, pending } = state[sender];
    state[sender] = { phase: 'ended', pending: NO_BYTES, skip: 0 };
    return phase === 'reading' && pending.length > 0 ? [problem('dnsTruncated')] : [];
  },
  isDone: ({ client, server }) => client.phase === 'ended' && server.phase === 'ended',
  datagram: decodeDns,
};
