/** A work record. It is padded to a multiple of 8 bytes, so that typed arrays can write it. */
export enum At {
  ticket = 0,
  flow = 4,
  clock = 8,
  nowUs = 16,
  number = 24,
  wireLength = 32,
  capturedLength = 36,
  carriedLength = 40,
  /** The `Trait` fields. */
  traits = 44,
  /** Where the frame starts in a record without extras. Most have none: their flow stays where it is. */
  extras = 48,
  peer = extras,
  replicaWords = 50,
  unchangedFor = 51,
  /** The binding follows its length directly, because together they are a new flow's state. */
  bindingLength = 55,
  binding = 57,
}

/** Above the link type. */
export enum Trait {
  flagsShift = 16,
  kindShift = 24,
  kindMask = 7,
  hasExtras = 1 << 27,
  tunnelDepthShift = 28,
}

export function padded(recordBytes: number): number {
  return recordBytes + (-recordBytes & 7);
}
