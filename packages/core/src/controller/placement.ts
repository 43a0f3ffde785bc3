import { FlowletTracker } from '@snf/flowlet';
import { PacketFlag } from '@snf/flows';
import { type Assigner, type Flowlet, leastLoaded, NO_FIT, type Unit } from '@snf/packing';
import type { Replicator } from '@snf/replication';
import { ReplicaSets } from '@snf/replication/internal';
import { pushIdleUs, type Settings } from '../settings.ts';
import type { Work } from '../wire/work.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';
import type { Supply } from './supply.ts';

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
  readonly replicas: ReplicaSets = new ReplicaSets();

  hasState(unit: Unit): boolean {
    const seat = unit as Seat;
    return seat.rank === this.previous || this.hasReplica(seat);
  }

  hasReplica(seat: Seat): boolean {
    return this.wasPushed && this.replicas.has(this.flow, seat.index);
  }
}

/** Composes the strategies: which unit gets each flowlet, and where its state is copied. */
export class Placement {
  /** Whether the packet last placed began a flowlet. */
  startedFlowlet: boolean = false;
  /** Whether its flow moved to a unit that probably lacks the state, and the old unit should hand it over. */
  needsHandover: boolean = false;

  private readonly seating: Seating;
  private readonly clock: { readonly nowUs: number };
  private readonly tracker: FlowletTracker;
  private readonly assigner: Assigner;
  private readonly replicator: Replicator;
  private readonly supply: Supply;
  private readonly handsOver: boolean;
  private readonly timeoutUs: number;
  private readonly pushIdleUs: number;
  private readonly flowlet: NewFlowlet = new NewFlowlet();
  private readonly chosen: Int32Array;
  private hasReplicas: boolean = false;
  private bytesSinceScaling: number = 0;
  private nextScalingUs: number = 0;

  constructor(settings: Settings, seating: Seating, supply: Supply, clock: { readonly nowUs: number }) {
    const { strategies, units } = settings;
    const detector = strategies.detector();
    this.seating = seating;
    this.clock = clock;
    this.tracker = new FlowletTracker(detector, strategies.estimator());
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
    return this.pushIdleUs !== Infinity && this.seating.active.length > 1 ? this.flowlet.replicas : undefined;
  }

  /** In traffic time. */
  get deadlineUs(): number {
    return Math.max(this.nextScalingUs, this.supply.deadlineUs);
  }

  prefetch(flows: Int32Array, count: number): void {
    this.tracker.prefetch(flows, count);
    this.replicas?.prefetch(flows, count);
  }

  /** `last` got the flow's previous packet. */
  place(work: Work, timeUs: number, last: Seat | undefined): Seat {
    const { flow, wireLength } = work;
    this.bytesSinceScaling += wireLength;
    this.needsHandover = false;
    this.scaleIfDue();
    this.startedFlowlet = this.tracker.observe(flow, (work.flags & PacketFlag.first) !== 0, timeUs, wireLength);
    const seat = !this.startedFlowlet && last !== undefined && last.rank >= 0 ? last : this.assign(flow, last);
    seat.runBytes = seat.runFlow === flow ? seat.runBytes + wireLength : wireLength;
    seat.runFlow = flow;
    return seat;
  }

  /** For work that is no new flowlet: it stays where its flow is, if that unit still takes packets. */
  keep(last: Seat | undefined): Seat {
    const { active } = this.seating;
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

  private assign(flow: number, last: Seat | undefined): Seat {
    const { flowlet, tracker, seating } = this;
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
    const rank = this.assigner.assign(flowlet, seating.active);
    const seat = rank === NO_FIT ? (this.supply.overflow() ?? this.keep(undefined)) : seating.active[rank];
    this.needsHandover = this.handsOver && last !== undefined && last !== seat && !flowlet.hasReplica(seat);
    this.chooseReplicas(flow, seat);
    return seat;
  }

  private chooseReplicas(flow: number, holder: Seat): void {
    const { replicas, chosen } = this;
    if (this.hasReplicas) this.flowlet.replicas.clear(flow);
    if (replicas === undefined) return;
    this.hasReplicas = true;
    const { active } = this.seating;
    const count = this.replicator.choose(active, holder.rank, chosen);
    for (let index = 0; index < count; index++) replicas.add(flow, active[chosen[index]].index);
  }
}
