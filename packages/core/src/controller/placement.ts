import { FlowletTracker } from '@snf/flowlet';
import { PacketFlag, type Rows } from '@snf/flows';
import { type Assigner, type Flowlet, leastLoaded, NO_FIT, type Unit } from '@snf/packing';
import type { Replicator } from '@snf/replication';
import { ReplicaSets } from '@snf/replication/internal';
import { pushIdleUs, type Settings } from '../settings.ts';
import type { Work } from '../wire/work.ts';
import { FlowColumn } from './in-flight.ts';
import type { Supply } from './supply.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

const SCALING_INTERVAL_US: number = 1000;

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
    return (unit as UnitEntry).rank === this.previous || this.hasReplica(unit as UnitEntry);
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

  private readonly table: UnitTable;
  private readonly clock: { readonly nowUs: number };
  private readonly tracker: FlowletTracker;
  private readonly assigner: Assigner;
  private readonly replicator: Replicator;
  private readonly supply: Supply;
  private readonly handsOver: boolean;
  private readonly timeoutUs: number;
  private readonly pushIdleUs: number;
  private readonly flowlet: NewFlowlet;
  private readonly chosen: Int32Array;
  private bytesSinceScaling: number = 0;
  private nextScalingUs: number = 0;

  constructor(settings: Settings, flows: Rows, table: UnitTable, supply: Supply, clock: { readonly nowUs: number }) {
    const { strategies, units } = settings;
    const detector = strategies.detector();
    this.table = table;
    this.clock = clock;
    this.tracker = new FlowletTracker(detector, strategies.estimator(), flows, FlowColumn.flowlets);
    this.flowlet = new NewFlowlet(flows);
    this.assigner = strategies.assigner();
    this.replicator = strategies.replicator();
    this.supply = supply;
    this.handsOver = this.assigner.handsOver === true && settings.stateTransfer === 'proactive';
    this.timeoutUs = detector.timeoutUs;
    this.pushIdleUs = pushIdleUs(settings);
    this.chosen = new Int32Array(units.max);
  }

  /** Where each flow's state should be pushed; undefined while there is nowhere to push it. */
  get replicas(): ReplicaSets | undefined {
    return this.pushIdleUs !== Infinity && this.table.active.length > 1 ? this.flowlet.replicas : undefined;
  }

  /** In traffic time. */
  get deadlineUs(): number {
    return Math.max(this.nextScalingUs, this.supply.deadlineUs);
  }

  /** `last` got the flow's previous packet. */
  place(work: Work, timeUs: number, last: UnitEntry | undefined): UnitEntry {
    const { flow, wireLength } = work;
    this.bytesSinceScaling += wireLength;
    this.needsHandover = false;
    this.scaleIfDue();
    this.startedFlowlet = this.tracker.observe(flow, (work.flags & PacketFlag.first) !== 0, timeUs, wireLength);
    const unit = !this.startedFlowlet && last !== undefined && last.rank >= 0 ? last : this.assign(flow, last);
    unit.runBytes = unit.runFlow === flow ? unit.runBytes + wireLength : wireLength;
    unit.runFlow = flow;
    return unit;
  }

  /** For work that is no new flowlet: it stays where its flow is, if that unit still takes packets. */
  keep(last: UnitEntry | undefined): UnitEntry {
    const { active } = this.table;
    return last !== undefined && last.rank >= 0 ? last : active[leastLoaded(active)];
  }

  scaleIfDue(): void {
    if (this.clock.nowUs >= this.nextScalingUs) this.scale();
  }

  scale(): void {
    const { nowUs } = this.clock;
    this.nextScalingUs = nowUs + SCALING_INTERVAL_US;
    this.supply.scale(this.bytesSinceScaling, nowUs);
    this.bytesSinceScaling = 0;
  }

  private assign(flow: number, last: UnitEntry | undefined): UnitEntry {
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
      last.runFlow === flow &&
      last.rank >= 0 &&
      last.runBytes >= tracker.previousBytes &&
      tracker.gapUs <= this.timeoutUs;
    const rank = this.assigner.assign(flowlet, table.active);
    const unit = rank === NO_FIT ? (this.supply.overflow() ?? this.keep(undefined)) : table.active[rank];
    this.needsHandover = this.handsOver && last !== undefined && last !== unit && !flowlet.hasReplica(unit);
    this.chooseReplicas(flow, unit);
    return unit;
  }

  private chooseReplicas(flow: number, holder: UnitEntry): void {
    const { replicas, chosen } = this;
    this.flowlet.replicas.clear(flow);
    if (replicas === undefined) return;
    const { active } = this.table;
    const count = this.replicator.choose(active, holder.rank, chosen);
    for (let index = 0; index < count; index++) replicas.add(flow, active[chosen[index]].index);
  }
}
