import type { Context } from '@snf/runtime';
import { addPiece, type Piece, totalBytes } from './pieces.ts';
import { type FlowState, HELD_KEYS, type Side, SideFlag, SideWord, sideAt } from './state.ts';

const MAX_HELD_BYTES: number = 131_072;
const MAX_HELD_PIECES: number = 1024;
/** Keeps `unseenBefore` comparable with sequence numbers that wrap. */
const MAX_LAG: number = 1 << 30;

function heldBy(ctx: Context, side: Side): Piece[] {
  return ctx.get(HELD_KEYS[side]) as Piece[];
}

/** Steps over bytes that will not be seen in order. */
export function skipTo(ctx: Context, flow: FlowState, side: Side, seq: number): void {
  flow.words[sideAt(side) + SideWord.nextSeq] = seq;
  flow.words[sideAt(side) + SideWord.unseenBefore] = seq;
  flow.forgetStream(ctx, side);
}

function advance(flow: FlowState, side: Side, bytes: number): void {
  const { words } = flow;
  const at = sideAt(side);
  const next = (words[at + SideWord.nextSeq] + bytes) | 0;
  words[at + SideWord.nextSeq] = next;
  if (((next - words[at + SideWord.unseenBefore]) | 0) > MAX_LAG) words[at + SideWord.unseenBefore] = next - MAX_LAG;
}

/** Takes a segment. Returns its new bytes if they are next and nothing is held; else `pollHeld` will give them. */
export function accept(
  ctx: Context,
  flow: FlowState,
  side: Side,
  seq: number,
  bytes: Uint8Array,
): Uint8Array | undefined {
  const ahead = (seq - flow.words[sideAt(side) + SideWord.nextSeq]) | 0;
  if (ahead + bytes.length <= 0) return undefined;
  const fresh = ahead < 0 ? bytes.subarray(-ahead) : bytes;
  if (flow.sideHas(side, SideFlag.holds)) addPiece(heldBy(ctx, side), seq - Math.min(ahead, 0), fresh);
  else if (ahead > 0) {
    ctx.put(HELD_KEYS[side], [{ at: seq | 0, bytes }]);
    flow.setSide(side, SideFlag.holds);
  } else {
    advance(flow, side, fresh.length);
    return fresh;
  }
  return undefined;
}

/**
 * The next held piece, if its turn has come. A gap before it is given up when too much is held, or when the receiver
 * has `acked` all of the gap; `'all'` gives up every gap.
 */
export function pollHeld(ctx: Context, flow: FlowState, side: Side, acked?: number | 'all'): Uint8Array | undefined {
  if (!flow.sideHas(side, SideFlag.holds)) return undefined;
  const held = heldBy(ctx, side);
  const { at, bytes } = held[0];
  if (at !== flow.words[sideAt(side) + SideWord.nextSeq]) {
    const isLost = acked === 'all' || (acked !== undefined && ((acked - at) | 0) >= 0);
    if (!isLost && held.length <= MAX_HELD_PIECES && totalBytes(held) <= MAX_HELD_BYTES) return undefined;
    skipTo(ctx, flow, side, at);
  }
  held.shift();
  if (held.length === 0) {
    ctx.delete(HELD_KEYS[side]);
    flow.clearSide(side, SideFlag.holds);
  }
  advance(flow, side, bytes.length);
  return bytes;
}
