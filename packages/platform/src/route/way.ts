// A way is all that a packet needs to return: its ingress point, peer, ports and tunnel header. The platform seals it
// with the tenant's key, so a function can use the ways that its own packets came by, for good, and can make no other.

/** The peer's label and the tunnel header follow. Functions save ways, so a new layout needs new `ROUTE_KINDS`. */
export enum WayAt {
  seal = 0,
  point = 8,
  kind = 12,
  labelBytes = 13,
  outerEcn = 14,
  isBareIp = 15,
  sourcePort = 16,
  /** The length of a frame that came although it is over the MTU, and so may return. Otherwise 0. */
  oversizeBytes = 18,
  label = 20,
}

export const MAX_WAY_BYTES: number = WayAt.label + 255 + 260;

export function areSame(one: DataView, oneAt: number, other: DataView, otherAt: number, length: number): boolean {
  let differences = 0;
  let i = 0;
  // Without an early exit, whose time would tell how much of a seal was right.
  for (; i + 4 <= length; i += 4) differences |= one.getInt32(oneAt + i) ^ other.getInt32(otherAt + i);
  for (; i < length; i++) differences |= one.getUint8(oneAt + i) ^ other.getUint8(otherAt + i);
  return differences === 0;
}
