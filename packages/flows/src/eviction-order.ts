import { FlowDetail } from './flow-record.ts';
import { NONE, type Rows } from './rows.ts';

/** A full table takes its room from the lowest rank that has a flow. */
export enum Rank {
  /** It goes to a public address that leads to nobody. */
  stray = 0,
  unanswered = 1,
  /** An earlier controller may have seen its answer. */
  restored = 2,
  count = 3,
}

/** The flows that were never answered: one list for each rank, oldest first. */
export class EvictionOrder {
  private readonly details: Rows;
  private readonly oldest: Int32Array = new Int32Array(Rank.count).fill(NONE);
  private readonly newest: Int32Array = new Int32Array(Rank.count).fill(NONE);

  constructor(details: Rows) {
    this.details = details;
  }

  /** The slot that gives way next, or NONE. */
  get first(): number {
    for (let rank = 0; rank < Rank.count; rank++) if (this.oldest[rank] !== NONE) return this.oldest[rank];
    return NONE;
  }

  add(slot: number, rank: Rank): void {
    this.details.set(slot, FlowDetail.rank, rank);
    this.link(rank, this.newest[rank], slot);
    this.link(rank, slot, NONE);
  }

  remove(slot: number): void {
    const { details } = this;
    const rank = details.get(slot, FlowDetail.rank);
    this.link(rank, details.get(slot, FlowDetail.older), details.get(slot, FlowDetail.newer));
  }

  private link(rank: Rank, older: number, newer: number): void {
    if (older === NONE) this.oldest[rank] = newer;
    else this.details.set(older, FlowDetail.newer, newer);
    if (newer === NONE) this.newest[rank] = older;
    else this.details.set(newer, FlowDetail.older, older);
  }
}
