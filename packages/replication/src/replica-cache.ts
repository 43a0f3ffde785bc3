import { checkOption, grown } from './support.ts';

export interface ReplicaCacheOptions {
  /** The most that the replicas may hold together. Default: 64000000. */
  readonly maxBytes?: number;
}

/** Node 0 closes the ring: the oldest replica follows it and the newest precedes it. Flow n is node n + 1. */
const END: number = 0;

/** Decides which replicas to evict, oldest first. The caller keeps the bytes. Flows are dense integers from 0. */
export class ReplicaCache {
  private readonly maxBytes: number;
  private totalBytes: number = 0;
  /** A replica's size + 1, so that 0 means absent. */
  private sizes: Float64Array = new Float64Array(1024);
  private newer: Int32Array = new Int32Array(1024);
  private older: Int32Array = new Int32Array(1024);

  constructor({ maxBytes = 64_000_000 }: ReplicaCacheOptions = {}) {
    checkOption('maxBytes', maxBytes, maxBytes >= 0, 'a number of at least 0');
    this.maxBytes = maxBytes;
  }

  has(flow: number): boolean {
    return flow + 1 < this.sizes.length && this.sizes[flow + 1] !== 0;
  }

  /** A flow that is present keeps its age, and only its size changes. */
  add(flow: number, sizeBytes: number): void {
    const node = flow + 1;
    if (node >= this.sizes.length) {
      this.sizes = grown(this.sizes, node);
      this.newer = grown(this.newer, node);
      this.older = grown(this.older, node);
    }
    if (this.sizes[node] === 0) {
      const newest = this.older[END];
      this.newer[newest] = node;
      this.older[node] = newest;
      this.newer[node] = END;
      this.older[END] = node;
    } else {
      this.totalBytes -= this.sizes[node] - 1;
    }
    this.sizes[node] = sizeBytes + 1;
    this.totalBytes += sizeBytes;
  }

  remove(flow: number): void {
    if (!this.has(flow)) return;
    const node = flow + 1;
    this.newer[this.older[node]] = this.newer[node];
    this.older[this.newer[node]] = this.older[node];
    this.totalBytes -= this.sizes[node] - 1;
    this.sizes[node] = 0;
  }

  /** Removes and gives the oldest flow while the cache is over its limit, else -1. */
  pollEvicted(): number {
    if (this.totalBytes <= this.maxBytes) return -1;
    const flow = this.newer[END] - 1;
    this.remove(flow);
    return flow;
  }
}
