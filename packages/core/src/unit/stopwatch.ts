/** The time that NFs take. A host reads its clock, and the simulator makes it up. */
export interface Stopwatch {
  readUs(): number;
  /** The share of recent busy time that was not spent waiting for a core. */
  readonly ownShare: number;
  /** How many units like this one the cores that they share can keep busy. Infinity if they share none. */
  readonly unitsThatFit: number;
  /** Around each stretch of work. */
  resume(): void;
  pause(): void;
  /** For a model: a packet of this size is being served. */
  spend?(wireLength: number): void;
}
