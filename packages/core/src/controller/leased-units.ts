import { type Lease, LeaseSizer } from '@snf/packing';
import { leaseParts, type Settings } from '../settings.ts';
import type { Grant, NodeId } from '../wire/control.ts';
import { controlMessage, type Send } from '../wire/message.ts';
import type { Demand } from './demand.ts';
import type { Supply } from './supply.ts';
import type { UnitTable } from './unit-table.ts';

/** A unit whose backlog is longer than this is behind, and not just in a burst. */
const BEHIND_US: number = 5000;
const REDIAL_US: number = 100_000;

export interface LeasedUnitsOptions {
  readonly lane: number;
  readonly settings: Settings;
  readonly table: UnitTable;
  readonly send: Send;
  readonly demand: Demand;
  /** Whether work piles up in flight, which small packets can do with no backlog in bytes. */
  isCongested(): boolean;
}

/** For a controller under a manager. Without word from one, it goes on under the leases last given. */
export class LeasedUnits implements Supply {
  private readonly options: LeasedUnitsOptions;
  /** For units of a stated rate. */
  private readonly sizer: LeaseSizer | undefined;
  private readonly parts: number;
  private leases: readonly Lease[] = [];
  private asked: { manager: NodeId | undefined; units: number; serial: number } = {
    manager: undefined,
    units: 0,
    serial: 0,
  };
  /** The last ask for more, until it has been met. */
  private awaitedSerial: number = 0;
  private redialUs: number = Infinity;

  constructor(options: LeasedUnitsOptions) {
    const { units, controllers } = options.settings;
    this.options = options;
    this.parts = leaseParts(options.settings);
    const { capacityBps } = units;
    this.sizer =
      capacityBps === undefined ? undefined : new LeaseSizer({ ...units, capacityBps, min: units.min / controllers });
  }

  get isReady(): boolean {
    return !this.isWaiting && this.options.table.active.length > 0;
  }

  get isWaiting(): boolean {
    return this.awaitedSerial > 0;
  }

  get deadlineUs(): number {
    return Math.min((this.sizer ?? this.options.demand).nextUpdateUs, this.redialUs);
  }

  scale(bytes: number, nowUs: number): void {
    const { table, isCongested } = this.options;
    const { active } = table;
    this.sizer?.update(
      bytes,
      active.length > 0 && (isCongested() || active.every((entry) => entry.backlogUs > BEHIND_US)),
      nowUs,
    );
    const stalled = active.filter((entry) => entry.wasStalled).length;
    const units = Math.max(this.wantedParts() / this.parts, stalled === 0 ? 0 : stalled + 1);
    const manager = table.manager?.id;
    if (units !== this.asked.units || manager !== this.asked.manager || nowUs >= this.redialUs)
      this.ask(manager, units);
  }

  overflow(): undefined {
    return undefined;
  }

  handleGrant(from: NodeId, { serial, leases, isPending }: Grant): void {
    if (from !== this.asked.manager) return;
    this.leases = leases;
    if (serial >= this.awaitedSerial && !isPending) this.awaitedSerial = 0;
    this.takeUp();
  }

  handleLinkDown(peer: NodeId, nowUs: number): void {
    if (peer === this.asked.manager) this.redialUs = nowUs + (this.isWaiting ? 0 : REDIAL_US);
  }

  /** Also after each roster, since a grant can come ahead of the roster that names its unit. */
  takeUp(): void {
    const { table } = this.options;
    for (const { unit, share } of this.leases) {
      const entry = table.activate(unit);
      if (entry !== undefined) table.setShare(entry, share);
    }
    for (const entry of table.active) if (!this.leases.some(({ unit }) => unit === entry.id)) table.retire(entry);
  }

  private wantedParts(): number {
    const { sizer, parts } = this;
    const { lane, demand, settings } = this.options;
    const { units, controllers } = settings;
    if (sizer !== undefined || demand.units > units.min / controllers)
      return Math.ceil((sizer ?? demand).units * parts - 1e-9);
    // The lanes' parts add up to the minimum. If each rounded up, they would keep one unit more.
    return Math.max(1, Math.floor((units.min * parts + lane) / controllers));
  }

  private ask(manager: NodeId | undefined, units: number): void {
    const { lane, table, send } = this.options;
    const serial = this.asked.serial + 1;
    if (units > this.asked.units) this.awaitedSerial = serial;
    this.asked = { manager, units, serial };
    this.redialUs = Infinity;
    if (manager !== undefined)
      send(manager, controlMessage({ kind: 'ask', serial, units, holding: this.leases }, lane, table.epoch));
  }
}
