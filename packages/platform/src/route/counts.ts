/** The platform's own counts of one tenant's traffic, without tunnel headers. */
export interface RouteCounts {
  /** Handed to the function, which is what is billed. A packet that is handed to a successor again counts once. */
  packetsIn: number;
  bytesIn: number;
  packetsOut: number;
  bytesOut: number;
  readonly discards: Record<string, number>;
}

export function countDiscards(discards: Record<string, number>, cause: string, packets: number): void {
  if (packets > 0) discards[cause] = (discards[cause] ?? 0) + packets;
}
