import { FlowletTracker } from '@snf/flowlet';
import type { Rows } from '@snf/flows';
import { type Assigner, type Flowlet, leastLoaded, NO_FIT, type Unit } from '@snf/packing';
import type { Replicator } from '@snf/replication';
import { ReplicaSets } from '@snf/replication/internal';
import { pushIdleUs, type Settings } from '../settings.ts';
import type { Work } from '../wire/work.ts';
import { FlowColumn } from './in-flight.ts';
import type { Supply } from './supply.ts';
import type { Gauge, UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

/** In an unpaced capture a flowlet leaves its unit only for one that has this much less work ahead. */
const WORTH_A_MOVE_US: number = 10_000;

export interface PlacementOptions {
  readonly settings: Settings;
  readonly assigner: Assigner;
  readonly table: UnitTable;
  readonly supply: Supply;
  readonly clock: { readonly nowUs: number };
  /** Whether the assigner leaves work that waits to the controller, and whether it leaves all to it. */
  readonly defers: boolean;
  readonly isHurried: boolean;
}

/** The flowlet that is being assigned; there is one instance. */
class NewFlowlet implements Flowlet {
  flow: number = 0;
  demandBps: number = 0;
  previous: number = -1;
  gapUs: number = 0;
  previousBytes: number = 0;
  alone: boolean = false;
  nowUs: number = 0;
  wasPushed: boolean = false;
  readonly replicas: ReplicaSets;

  constructor(flows: Rows) {
    this.replicas = new ReplicaSets(flows, FlowColumn.replicas);
  }

  hasState(unit: Unit): boolean {
    const { entry } = unit as Gauge;
    return entry.rank === this.previous || this.hasReplica(entry);
  }

  hasReplica(unit: UnitEntry): boolean {
    return this.wasPushed && this.replicas.has(this.flow, unit.index);
  }
}

/** Composes the strategies: which unit gets each flowlet, and where its state is copied. */
export class Placement {
  /** Whether the packet last placed began a flowlet. */
  startedFlowlet: boolean = false;
  /** Whether its flow moved to a unit that probably lacks the state, and the old unit should hand it over. */
  needsHandover: boolean = false;
  readonly tracker: FlowletTracker;

  private readonly table: UnitTable;
  private readonly clock: { readonly nowUs: number };
  private readonly assigner: Assigner;
  private readonly replicator: Replicator;
  private readonly supply: Supply;
  private readonly handsOver: boolean;
  private readonly timeoutUs: number;
  private readonly pushIdleUs: number;
  private readonly flowlet: NewFlowlet;
  private readonly chosen: Int32Array;
  private readonly defers: boolean;
  private readonly isHurried: boolean;

  constructor(flows: Rows, { settings, assigner, table, supply, clock, defers, isHurried }: PlacementOptions) {
    const { strategies, units } = settings;
    const detector = strategies.detector();
    this.table = table;
    this.clock = clock;
    this.tracker = new FlowletTracker(
      detector,
      isHurried ? undefined : strategies.estimator(),
      flows,
      FlowColumn.flowlets,
    );
    this.flowlet = new NewFlowlet(flows);
    this.assigner = assigner;
    this.defers = defers;
    this.isHurried = isHurried;
    this.replicator = strategies.replicator();
    this.supply = supply;
    this.handsOver = this.assigner.handsOver === true && settings.stateTransfer === 'proactive';
    this.timeoutUs = detector.timeoutUs;
    this.pushIdleUs = isHurried ? Infinity : pushIdleUs(settings);
    this.chosen = new Int32Array(units.max);
  }

  /** Where each flow's state should be pushed; undefined while there is nowhere to push it. */
  get replicas(): ReplicaSets | undefined {
    return this.pushIdleUs !== Infinity && this.table.active.length > 1 ? this.flowlet.replicas : undefined;
  }

  observe({ flow, wireLength }: Work, timeUs: number, isFirst: boolean): void {
    this.startedFlowlet = this.tracker.observe(flow, isFirst, timeUs, wireLength);
  }

  /** For the packet just observed. `last` got the flow's previous packet; `isInFlight` if that is not released yet. */
  place({ flow, wireLength }: Work, last: UnitEntry | undefined, isInFlight: boolean): UnitEntry {
    let unit: UnitEntry;
    this.needsHandover = false;
    if (!this.startedFlowlet && last !== undefined && last.rank >= 0) unit = last;
    else unit = this.isHurried ? this.balance(flow, last) : this.assign(flow, last, isInFlight && this.defers);
    unit.runBytes = unit.runFlow === flow ? unit.runBytes + wireLength : wireLength;
    unit.runFlow = flow;
    return unit;
  }

  /** For work that is no new flowlet: it stays where its flow is, if that unit still takes packets. */
  keep(last: UnitEntry | undefined): UnitEntry {
    if (last !== undefined && last.rank >= 0) return last;
    return this.isHurried ? this.leastCharged() : this.table.active[leastLoaded(this.table.gauges)];
  }

  /** In an unpaced capture: whether new flowlets leave this active unit. */
  isBehind({ chargedUs }: UnitEntry): boolean {
    return chargedUs > WORTH_A_MOVE_US && chargedUs - this.leastCharged().chargedUs > WORTH_A_MOVE_US;
  }

  private balance(flow: number, last: UnitEntry | undefined): UnitEntry {
    const stays = last !== undefined && last.rank >= 0 && (last.runFlow === flow || !this.isBehind(last));
    return stays ? last : this.leastCharged();
  }

  private leastCharged(): UnitEntry {
    const { active } = this.table;
    let least = active[0];
    for (const unit of active) {
      // Work that has no price yet still counts.
      if ((unit.chargedUs + unit.inFlight) * least.share < (least.chargedUs + least.inFlight) * unit.share)
        least = unit;
    }
    return least;
  }

  private assign(flow: number, last: UnitEntry | undefined, isQueued: boolean): UnitEntry {
    const { flowlet, tracker, table } = this;
    flowlet.flow = flow;
    flowlet.demandBps = tracker.demandBps;
    flowlet.gapUs = tracker.gapUs;
    flowlet.previousBytes = tracker.previousBytes;
    flowlet.nowUs = this.clock.nowUs;
    flowlet.previous = last === undefined ? -1 : last.rank;
    flowlet.wasPushed = last !== undefined && tracker.gapUs > this.pushIdleUs;
    flowlet.alone =
      last !== undefined &&
      last.rank >= 0 &&
      (isQueued ||
        (last.runFlow === flow && last.runBytes >= tracker.previousBytes && tracker.gapUs <= this.timeoutUs));
    const rank = this.assigner.assign(flowlet, table.gauges);
    const unit =
      rank === NO_FIT
        ? (this.supply.overflow(flowlet.nowUs, !this.defers) ?? this.keep(undefined))
        : table.active[rank];
    this.needsHandover = this.handsOver && last !== undefined && last !== unit && !flowlet.hasReplica(unit);
    this.chooseReplicas(flow, unit);
    return unit;
  }

  private chooseReplicas(flow: number, holder: UnitEntry): void {
    const { replicas, chosen } = this;
    this.flowlet.replicas.clear(flow);
    if (replicas === undefined) return;
    const { active, gauges } = this.table;
    const count = this.replicator.choose(gauges, holder.rank, chosen);
    for (let index = 0; index < count; index++) replicas.add(flow, active[chosen[index]].index);
  }
}
