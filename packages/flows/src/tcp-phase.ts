import { TcpFlag } from '@snf/packet';

/** A phase is what a connection has shown so far. Each reverse bit is its forward bit shifted by one. */
export enum Seen {
  /** That direction's next sequence number is known. */
  forwardSeq = 1,
  reverseSeq = 2,
  forwardFin = 4,
  reverseFin = 8,
  /** That end sent a RST, and nothing since. */
  forwardReset = 16,
  reverseReset = 32,
  /** That end sent a SYN that does not belong to this connection. */
  forwardSyn = 64,
  reverseSyn = 128,
  /** That end's SYN had a wrong checksum, so offload leaves all of its checksums unfinished. */
  forwardOffload = 256,
  reverseOffload = 512,
  /** A segment after the handshake. */
  open = 0x400,
  /** A RST was the last word. */
  aborted = 0x800,
  all = 0xfff,
  /** With only these bits of `steadyMask`, an ordinary segment changes nothing but the numbers. */
  steady = forwardSeq | reverseSeq | open,
  steadyMask = steady | forwardReset | reverseReset | aborted,
}

/** How far a number may lie from the expected one. After a longer gap in a capture, the other end's ACK catches up. */
enum Window {
  seq = 0xffff,
  ack = 0x40_0000,
}

/** The part of a TCP header that moves a connection on. One instance is reused. */
export class Segment {
  flags: number = 0;
  seq: number = 0;
  ack: number = 0;
  length: number = 0;
  /** Set for a SYN or RST only. */
  hasWrongChecksum: boolean = false;
}

export function isOpen(phase: number): boolean {
  return (phase & (Seen.open | Seen.aborted)) === Seen.open && !hasBothFins(phase);
}

/** Whether a SYN on these ports starts another connection. */
export function isClosed(phase: number): boolean {
  return (phase & (Seen.forwardReset | Seen.reverseReset)) !== 0 || hasBothFins(phase);
}

export function isOpening({ flags }: Segment): boolean {
  return (flags & (TcpFlag.syn | TcpFlag.ack | TcpFlag.rst)) === TcpFlag.syn;
}

/** Whether a segment in the reverse direction acknowledges what the forward one sent, as far as that is known. */
export function answers(segment: Segment, phase: number, forwardSeq: number): boolean {
  if ((segment.flags & TcpFlag.ack) === 0) return !isOpening(segment);
  return (phase & Seen.forwardSeq) === 0 || isWithin(segment.ack - forwardSeq, Window.ack);
}

/** Whether the connection is under way, and a segment with these flags leaves its phase as it is. */
export function staysSteady(phase: number, flags: number): boolean {
  const isOrdinary = (flags & (TcpFlag.fin | TcpFlag.syn | TcpFlag.rst | TcpFlag.ack)) === TcpFlag.ack;
  return isOrdinary && (phase & Seen.steadyMask) === Seen.steady;
}

/** What `nextPhase` does to the numbers, for such a segment. */
export function followSteady(seqs: Int32Array, ownAt: number, seq: number, ack: number, length: number): void {
  if ((ack - seqs[ownAt ^ 1]) >>> 0 <= Window.ack) seqs[ownAt ^ 1] = ack;
  const ahead = (seq - seqs[ownAt]) | 0;
  if (ahead <= Window.seq && ahead >= -Window.seq && ahead + length > 0) seqs[ownAt] = seq + length;
}

/**
 * The phase after a segment; a new connection's is 0. `seqs` holds the next sequence number of each direction, from
 * `at`, and is updated. `reverse` is 0 or 1.
 */
export function nextPhase(phase: number, segment: Segment, reverse: number, seqs: Int32Array, at: number): number {
  const { flags, seq, ack } = segment;
  const ownAt = at + reverse;
  const otherAt = at + 1 - reverse;
  const knowsOwn = (phase & (Seen.forwardSeq << reverse)) !== 0;
  const knowsOther = (phase & (Seen.reverseSeq >> reverse)) !== 0;
  const hasAck = (flags & TcpFlag.ack) !== 0;
  const ackFits = hasAck && knowsOther && isWithin(ack - seqs[otherAt], Window.ack);
  if (flags & TcpFlag.rst) {
    const isBlind = !(hasAck && knowsOther) && (phase & Seen.open) === 0;
    // As at a host (RFC 5961), its number must be the next, or a FIN's. Wrongly ignoring it only keeps a flow longer.
    const fits = knowsOwn ? (seqs[ownAt] - seq) >>> 0 <= 1 : ackFits || isBlind;
    const isSound = !segment.hasWrongChecksum || !knowsOwn || (phase & (Seen.forwardOffload << reverse)) !== 0;
    return fits && isSound ? phase | (Seen.forwardReset << reverse) | Seen.aborted : phase;
  }
  const fits = !knowsOwn || isWithin(seq - seqs[ownAt], Window.seq);
  if (flags & TcpFlag.syn && (phase & Seen.open || !fits)) {
    if (!hasAck) return phase | (Seen.forwardSyn << reverse);
    // Only the other end can tell a stray SYN from one after a crash, and it has just taken it.
    const startsOver = phase & (Seen.reverseSyn >> reverse) || (!fits && isClosed(phase));
    return startsOver ? nextPhase(0, segment, reverse, seqs, at) : phase;
  }
  let seen = flags & TcpFlag.syn ? 0 : Seen.open;
  if (hasAck && (knowsOther ? ackFits && ((ack - seqs[otherAt]) | 0) > 0 : fits)) {
    seqs[otherAt] = ack;
    seen |= Seen.reverseSeq >> reverse;
  }
  if (!fits) return ackFits ? (phase | seen) & ~Seen.aborted : phase | seen;

  // FIN and SYN are the flags 1 and 2, and each takes a number.
  const end = (seq + segment.length + (flags & 1) + ((flags >> 1) & 1)) | 0;
  if (!knowsOwn || ((end - seqs[ownAt]) | 0) > 0) seqs[ownAt] = end;
  seen |= Seen.forwardSeq << reverse;
  if (flags & TcpFlag.fin) seen |= Seen.forwardFin << reverse;
  if (flags & TcpFlag.syn && segment.hasWrongChecksum) seen |= Seen.forwardOffload << reverse;
  // The other end's segments may have been on their way, so only its sender's own take a RST back.
  return (phase | seen) & ~(Seen.aborted | (Seen.forwardReset << reverse));
}

function hasBothFins(phase: number): boolean {
  return (phase & (Seen.forwardFin | Seen.reverseFin)) === (Seen.forwardFin | Seen.reverseFin);
}

function isWithin(difference: number, window: Window): boolean {
  return (difference + window) >>> 0 <= 2 * window;
}
