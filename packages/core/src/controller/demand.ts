import { WorkSizer } from '@snf/packing/internal';
import { leaseParts, type Settings } from '../settings.ts';
import type { Costs } from './costs.ts';
import type { UnitTable } from './unit-table.ts';
import type { WaitingRoom } from './waiting-room.ts';

/** With less work ahead of each, it is not the units that hold an unpaced capture up. */
const BEHIND_US: number = 10_000;
/** The waiting flows are walked no more often than once in this time for each. */
const REPRICE_US: number = 20;
/** Units that were asked for are expected for this long. */
const EXPECTED_US: number = 3_000_000;
/** A controller that is short of CPU reads less than comes, so an overload counts for a while after it was seen. */
const HOPELESS_US: number = 1_000_000;

export interface DemandOptions {
  readonly settings: Settings;
  readonly table: UnitTable;
  readonly room: WaitingRoom;
  readonly costs: Costs;
  /** Whether traffic comes as fast as it is taken, and whether it comes from a port. */
  readonly isUnpaced: boolean;
  readonly isLive: boolean;
}

/** How many units one controller's work calls for. */
export class Demand {
  /** The work that has come since the last reading. */
  offeredUs: number = 0;
  /** The units that it has, as far as their machine can run them. */
  capacity: number = 1;
  /** Whether the load is more than all the units that can be had would serve. */
  isHopeless: boolean = false;
  /** Whether a backlog is likely to be met by more units. */
  canGrow: boolean = true;
  private readonly options: DemandOptions;
  private readonly sizer: WorkSizer;
  private readonly min: number;
  private servedUs: number = 0;
  private hopelessUs: number = -Infinity;
  private repricedUs: number = 0;
  private behindTicks: number = 0;

  constructor(options: DemandOptions) {
    const { units, controllers } = options.settings;
    this.options = options;
    this.min = units.min / controllers;
    this.sizer = new WorkSizer({
      min: this.min,
      parts: leaseParts(options.settings),
      idleTimeoutUs: units.idleTimeoutUs,
    });
  }

  get units(): number {
    return this.sizer.units;
  }

  get nextUpdateUs(): number {
    return this.sizer.units > this.min || this.options.room.workUs > 0 ? this.sizer.nextUs : Infinity;
  }

  raise(nowUs: number): void {
    this.sizer.raise(Math.min(this.options.settings.units.max, this.unitsThatFit()), nowUs);
  }

  /** Call it often; it takes a reading when one is due. */
  read(nowUs: number): void {
    const { sizer } = this;
    const { settings, table, room, costs, isUnpaced, isLive } = this.options;
    if (nowUs < sizer.nextUs) return;
    if (nowUs >= this.repricedUs + room.lines.size * REPRICE_US) {
      this.repricedUs = nowUs;
      room.reprice();
    }
    const units = table.active.reduce((sum, unit) => sum + unit.share, 0);
    const aheadUs = table.active.reduce((sum, unit) => sum + unit.chargedUs, room.workUs);
    this.behindTicks = aheadUs > BEHIND_US * units ? this.behindTicks + 1 : 0;
    // A capture's controllers have equal parts of it, and so of the cores.
    const fit = this.unitsThatFit() / (isLive ? 1 : settings.controllers);
    const limit = Math.min(settings.units.max, fit);
    const servedUs = costs.servedUs - this.servedUs;
    sizer.update(
      {
        servedUs,
        offeredUs: isUnpaced ? servedUs : this.offeredUs,
        waitingUs: room.workUs,
        waitingFlows: room.lines.size,
        longestUs: room.longestUs,
        units,
        limit: isUnpaced && this.behindTicks < 4 ? Math.min(limit, sizer.units) : limit,
      },
      nowUs,
    );
    this.servedUs = costs.servedUs;
    this.offeredUs = 0;
    this.capacity = Math.max(1, Math.min(units, fit));
    if (sizer.load > Math.max(limit, this.capacity)) this.hopelessUs = nowUs;
    this.isHopeless = nowUs - this.hopelessUs < HOPELESS_US;
    const isExpecting = nowUs - sizer.raisedUs < EXPECTED_US;
    this.canGrow = !this.isHopeless && (isExpecting || (sizer.units < limit && sizer.units <= units + 0.1));
  }

  /** The highest, since a unit that is still compiling its code takes more of a core than it will. */
  private unitsThatFit(): number {
    const told = this.options.table.active.map((unit) => unit.unitsThatFit).filter(Number.isFinite);
    return told.length === 0 ? Infinity : Math.max(...told);
  }
}
