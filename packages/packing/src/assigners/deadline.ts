import { checkOption, checkPositive } from '../check.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';

/** A wait below this share of the budget is good enough to stop looking. */
const COMFORT: number = 0.25;
/** The highest unit in use is left alone once no flowlet has needed it for this long. */
const RELEASE_US: number = 20_000;

export interface DeadlineOptions {
  /** How long a flowlet may wait, for its unit's backlog and for its state, before another unit is used. Default: 400. */
  readonly budgetUs?: number;
  /** How long state takes to reach a unit that lacks it. Default: 130. */
  readonly transferUs?: number;
}

/**
 * The lowest unit that will start the flowlet soon. A short wait is taken at once, and otherwise the shortest among
 * the units in use: they then fill like one large server, and only a wait beyond the budget at all of them costs
 * another unit. It needs no estimate of demand, which for a burst says little.
 */
export function deadlineAssigner({ budgetUs = 400, transferUs = 130 }: DeadlineOptions = {}): Assigner {
  checkPositive('budgetUs', budgetUs);
  checkOption('transferUs', transferUs, transferUs >= 0 && transferUs < Infinity, 'a finite number of at least 0');
  return new Deadline(budgetUs, transferUs);
}

class Deadline implements Assigner {
  readonly handsOver: boolean = true;
  readonly defers: boolean = true;
  private readonly budgetUs: number;
  private readonly transferUs: number;
  /** How many of the lowest units are in use. */
  private span: number = 1;
  private neededUs: number = -Infinity;

  constructor(budgetUs: number, transferUs: number) {
    this.budgetUs = budgetUs;
    this.transferUs = transferUs;
  }

  assign(flowlet: Flowlet, units: readonly Unit[]): number {
    const { previous, nowUs } = flowlet;
    const { budgetUs } = this;
    if (flowlet.alone && previous >= 0) return previous;
    if (nowUs - this.neededUs > RELEASE_US) this.release(nowUs);
    const span = Math.min(this.span, units.length);
    const previousUs = previous < 0 ? 0 : units[previous].backlogUs;
    if (previous >= 0 && previous < span && previousUs <= COMFORT * budgetUs) return previous;
    // After a short gap the flow's last packets may still be queued, and its state cannot leave before they have run.
    const isQueued = flowlet.gapUs < previousUs;
    const stateUs = previous < 0 ? 0 : this.stateWaitUs(previousUs, flowlet.gapUs);

    let best = 0;
    let bestUs = Infinity;
    let belowTopUs = Infinity;
    for (let index = 0; index < span; index++) {
      const unit = units[index];
      const backlogUs = unit.backlogUs;
      if (index < span - 1 && backlogUs < belowTopUs) belowTopUs = backlogUs;
      if (backlogUs >= bestUs) continue;
      const hasState = index === previous || (!isQueued && flowlet.hasState(unit));
      const waitUs = hasState ? backlogUs : Math.max(backlogUs, stateUs);
      if (waitUs >= bestUs) continue;
      best = index;
      bestUs = waitUs;
      if (waitUs <= COMFORT * budgetUs) break;
    }
    if (belowTopUs > budgetUs) this.neededUs = nowUs;
    // Another unit helps only if it is the backlog that is too long, and not the wait for state.
    if (Math.min(belowTopUs, units[span - 1].backlogUs) <= budgetUs || stateUs >= bestUs) return best;
    this.span = span + 1;
    return span < units.length ? span : NO_FIT;
  }

  /** The wait for a flow's state at a unit that lacks it. `backlogUs` is that of the unit that has it. */
  private stateWaitUs(backlogUs: number, gapUs: number): number {
    const queuedUs = Math.max(backlogUs - gapUs, 0);
    // With the transfer on top, staying always beats moving, and bursts that have met on a unit never part. Past the
    // budget it is not counted: the flows that stay gain more than the one that leaves loses.
    return backlogUs > this.budgetUs ? Math.max(queuedUs, this.transferUs) : queuedUs + this.transferUs;
  }

  private release(nowUs: number): void {
    this.span = Math.max(1, this.span - Math.floor((nowUs - this.neededUs) / RELEASE_US));
    this.neededUs = nowUs;
  }
}
