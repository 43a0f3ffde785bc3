import { NONE } from './rows.ts';

const PAGE_BITS: number = 8;
const PAGE_MASK: number = (1 << PAGE_BITS) - 1;

/** A port's first word is one of these, or FIRST_OWNER plus its owner. Its second links freed ports: older, newer. */
const NEVER_USED: number = 0;
const FREED: number = 1;
const FIRST_OWNER: number = 2;

/** The ports of one address and protocol. Memory is taken page by page, since a pool may have many idle addresses. */
export class PortSpace {
  free: number;
  private readonly firstPort: number;
  private readonly lastPort: number;
  private readonly pages: (Int32Array | undefined)[] = new Array(0x10000 >> PAGE_BITS).fill(undefined);
  /** No port below it is NEVER_USED. */
  private cursor: number;
  private oldestFreed: number = NONE;
  private newestFreed: number = NONE;

  constructor(firstPort: number, lastPort: number) {
    this.firstPort = firstPort;
    this.lastPort = lastPort;
    this.cursor = firstPort;
    this.free = lastPort - firstPort + 1;
  }

  ownerOf(port: number): number {
    const state = this.stateOf(port);
    return state < FIRST_OWNER ? NONE : state - FIRST_OWNER;
  }

  /** Takes `wish` if it can, else the lowest port never used, else the one freed longest ago. One must be free. */
  take(wish: number, owner: number): number {
    let port = wish;
    if (port < this.firstPort || port > this.lastPort || this.stateOf(port) >= FIRST_OWNER) {
      while (this.cursor <= this.lastPort && this.stateOf(this.cursor) !== NEVER_USED) this.cursor++;
      port = this.cursor <= this.lastPort ? this.cursor : this.oldestFreed;
    }
    const page = this.pageOf(port);
    const at = (port & PAGE_MASK) * 2;
    if (page[at] === FREED) this.unlink(port, page[at + 1] >>> 16, page[at + 1] & 0xffff);
    page[at] = FIRST_OWNER + owner;
    this.free--;
    return port;
  }

  release(port: number): void {
    this.pageOf(port)[(port & PAGE_MASK) * 2] = FREED;
    if (this.newestFreed === NONE) this.oldestFreed = port;
    else this.link(this.newestFreed, port);
    this.newestFreed = port;
    this.free++;
  }

  private unlink(port: number, older: number, newer: number): void {
    const isOldest = port === this.oldestFreed;
    const isNewest = port === this.newestFreed;
    if (isOldest) this.oldestFreed = isNewest ? NONE : newer;
    if (isNewest) this.newestFreed = isOldest ? NONE : older;
    if (!isOldest && !isNewest) this.link(older, newer);
  }

  private link(older: number, newer: number): void {
    const olderPage = this.pageOf(older);
    const olderAt = (older & PAGE_MASK) * 2 + 1;
    olderPage[olderAt] = (olderPage[olderAt] & ~0xffff) | newer;
    const newerPage = this.pageOf(newer);
    const newerAt = (newer & PAGE_MASK) * 2 + 1;
    newerPage[newerAt] = (older << 16) | (newerPage[newerAt] & 0xffff);
  }

  private stateOf(port: number): number {
    const page = this.pages[port >> PAGE_BITS];
    return page === undefined ? NEVER_USED : page[(port & PAGE_MASK) * 2];
  }

  private pageOf(port: number): Int32Array {
    const page = this.pages[port >> PAGE_BITS] ?? new Int32Array(2 << PAGE_BITS);
    this.pages[port >> PAGE_BITS] = page;
    return page;
  }
}
