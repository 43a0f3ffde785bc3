/**
 * With many flows, most of a packet's time would go to waiting for memory. So every stage first reads the entries
 * of a group of packets in a tight loop, where the cache misses overlap. A group's entries must fit the cache.
 */
export const PREFETCH_GROUP: number = 128;
