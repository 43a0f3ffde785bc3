export const MATCH_BITS: number = 2;

/** A flow's row. Its first half is all that admission reads or writes for a packet of a known flow. */
export enum FlowField {
  tenant = 0,
  vlanKey = 1,
  /** The kind, and above `Kind.bits` the id of the last stage that translated, plus 1. */
  kind = 2,
  /** Two keys of three words: source id, destination id, ports. They are equal if no stage translated. */
  original = 3,
  final = 6,
  /** The TCP phase, then the FlowState bits, then the idle class. */
  state = 9,
  /** The next TCP sequence number, forward and reverse. */
  seqs = 10,
  /** From here on the row is for the stages after admission, which may keep it from one flow to the next. */
  guests = 16,
  words = 32,
}

/** Words 12 to 15, as doubles. */
export enum FlowTime {
  lastSeenUs = 6,
  latestPacketUs = 7,
  doubles = 16,
}

/** What is needed only when a flow opens, is first answered or ends. */
export enum FlowDetail {
  claim = 0,
  /** The list of any further claims and intermediate keys. */
  extras = 1,
  /** With `FlowState.hasReplyVlan`. */
  replyVlanKey = 2,
  /** Its neighbours in the order of eviction, and its rank there. */
  older = 3,
  newer = 4,
  rank = 5,
  words = 6,
}

/** A kind is a protocol number, with a bit for IPv6. */
export enum Kind {
  protocol = 0xff,
  ipv6 = 0x100,
  mask = 0x1ff,
  bits = 9,
}

export enum FlowState {
  /** It ends when a real mapping needs its key. */
  yields = 0x1000,
  /** It ends when its destination turns out to have been reserved since. */
  awaitsMapping = 0x2000,
  /** A misdirected ICMP error opened it, and any other packet ends it. */
  provisional = 0x4000,
  hasTwoKeys = 0x8000,
  ended = 0x1_0000,
  /** From the flow's opening until its slot is recycled. */
  occupied = 0x2_0000,
  /** No packet has come in the reverse direction. */
  unanswered = 0x4_0000,
  /** It does not count as an open connection until it is answered. */
  needsAnswer = 0x8_0000,
  /** Its reply may still come on any VLAN. */
  awaitsReply = 0x10_0000,
  /** Its reverse direction is also filed under other VLANs. */
  hasReplyVlan = 0x20_0000,
  /** The stages have changed, and were not asked yet whether they keep its translation. */
  unchecked = 0x40_0000,
  idleClassShift = 23,
}

/** A match is a slot, shifted by MATCH_BITS, with these bits. */
export enum Match {
  reverse = 1,
  final = 2,
}

/** A match's bits as those of PacketFlag. */
export function flagsOf(match: number): number {
  return (match & (Match.reverse | Match.final)) << 1;
}
