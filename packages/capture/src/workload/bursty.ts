import { TimeHeap } from '../heap.ts';
import { Conversation } from './conversation.ts';
import type { Endpoints } from './endpoints.ts';
import { drawFlowSizes } from './flow-sizes.ts';
import { MAX_FLOWS, type Workload } from './options.ts';
import type { Random } from './random.ts';
import { type Schedule, type Shape, shapeOf } from './schedule.ts';

const BURST_BPS: number = 1e9;
const SUSTAINED_BPS: number = 300e6;
/** How far a flow may run ahead of SUSTAINED_BPS. */
const PACING_SLACK_US: number = 1000;
const MAX_BURST_PACKETS: number = 40;
const MAX_MEAN_GAP_US: number = 200_000;
const SHORT_GAP_SHARE: number = 0.3;
/** A flow's start is kept in this many steps, which leaves room for its number in the same double. */
const START_STEPS: number = 2 ** 28;

/**
 * Heavy-tailed flows that send in bursts. A plan, in shares of the whole duration, only puts the bursts in order.
 * Each then starts when the bytes before it have had their time, so the rate follows the shape whatever was drawn.
 */
export class BurstySchedule implements Schedule {
  readonly durationUs: number;
  timeUs: number = 0;
  flow: number = 0;
  kind: number = 0;
  sizeBytes: number = 0;
  private readonly random: Random;
  private readonly shape: Shape;
  private readonly conversation: Conversation;
  private readonly totalBytes: number;
  private readonly maxBurstPackets: number;
  // By flow.
  private readonly packets: Uint32Array;
  private readonly sent: Uint32Array;
  private readonly plannedEnds: Float64Array;
  private readonly burstEndsUs: Float64Array;
  private readonly pacedUs: Float64Array;
  /** Above 1 only for a flow that must pass the limits, because too few flows share the rate. */
  private readonly speedups: Float32Array;
  /** Start step * MAX_FLOWS + flow, ascending. */
  private readonly starts: Float64Array;
  private started: number = 0;
  /** The planned time of each open flow's next burst, with its count of packets so far. */
  private readonly plan: TimeHeap = new TimeHeap();
  /** The time of each open burst's next packet, with its count of packets left. */
  private readonly bursts: TimeHeap = new TimeHeap();
  private plannedBytes: number = 0;
  private nextBurstUs: number = 0;

  constructor(workload: Workload, random: Random, endpoints: Endpoints) {
    const { flows, rateBps } = workload;
    this.random = random;
    this.shape = shapeOf(workload.shape);
    this.conversation = new Conversation(endpoints, workload.sizeBytes);
    this.packets = drawFlowSizes(workload, random);
    this.sent = new Uint32Array(flows);
    this.plannedEnds = new Float64Array(flows);
    this.burstEndsUs = new Float64Array(flows);
    this.pacedUs = new Float64Array(flows);
    this.speedups = new Float32Array(flows);
    this.starts = new Float64Array(flows);
    this.totalBytes = 0;
    for (let flow = 0; flow < flows; flow++) this.totalBytes += this.select(flow).bytesBefore(this.packets[flow]);
    this.durationUs = (this.totalBytes * 8e6) / rateBps;
    // A burst must be a small part of a short or slow workload, or it would bend the average rate.
    const burstBytes = (Math.min(this.durationUs / 100, 20_000) * Math.min(rateBps, BURST_BPS)) / 8e6;
    this.maxBurstPackets = Math.min(MAX_BURST_PACKETS, Math.ceil(burstBytes / (workload.sizeBytes ?? 1434)));
    for (let flow = 0; flow < flows; flow++) this.planFlow(flow, rateBps);
    this.starts.sort();
  }

  advance(): void {
    const { bursts } = this;
    while (this.nextBurstUs < bursts.time) this.openBurst();
    const { time, id: flow, count } = bursts;
    const conversation = this.select(flow);
    const index = this.sent[flow]++;
    this.timeUs = time;
    this.flow = flow;
    this.kind = conversation.kindOf(index);
    this.sizeBytes = conversation.sizeOf(index);
    if (count === 1) bursts.pop();
    else bursts.replace(time + (this.sizeBytes * 8e6) / (BURST_BPS * this.speedups[flow]), flow, count - 1);
  }

  private select(flow: number): Conversation {
    this.conversation.select(flow, this.packets[flow]);
    return this.conversation;
  }

  private planFlow(flow: number, rateBps: number): void {
    const { random, durationUs } = this;
    const packets = this.packets[flow];
    const bytes = this.select(flow).bytesBefore(packets);
    const flowBps = Math.min(rateBps, BURST_BPS) * 0.008 * 10 ** random.fraction();
    const roundTripUs = 400 * 25 ** random.fraction();
    const wantedUs = (bytes * 8e6) / flowBps + Math.min(packets, 8) * roundTripUs;
    const span = Math.min(1, Math.min(wantedUs, packets * MAX_MEAN_GAP_US) / durationUs);
    // Flows that would overhang an end are moved inside, so that the first and last moments have flows enough.
    const start = Math.max(0, Math.min(1 - span, random.fraction() - span / 2));
    this.starts[flow] = Math.floor(start * START_STEPS) * MAX_FLOWS + flow;
    this.plannedEnds[flow] = start + span;
    this.speedups[flow] = Math.max(1, (2.5 * (bytes / this.totalBytes) * rateBps) / SUSTAINED_BPS);
  }

  private startDueFlows(): void {
    const { starts, plan, random } = this;
    while (this.started < starts.length) {
      const step = Math.floor(starts[this.started] / MAX_FLOWS);
      const start = step / START_STEPS;
      if (start > plan.time) return;
      const flow = starts[this.started++] - step * MAX_FLOWS;
      // Spreads out the first packets of the flows that were moved to the very start.
      const delay = step === 0 ? (random.fraction() * this.plannedEnds[flow]) / this.packets[flow] : 0;
      plan.push(start + delay, flow, 0);
    }
  }

  private openBurst(): void {
    const { plan, random } = this;
    this.startDueFlows();
    const { time, id: flow, count: first } = plan;
    const conversation = this.select(flow);
    const left = this.packets[flow] - first;
    const count = conversation.mayBurst(first) ? Math.min(left, 1 + random.below(this.maxBurstPackets)) : 1;
    const bytes = conversation.bytesBefore(first + count) - conversation.bytesBefore(first);

    const bitsUs = (bytes * 8e6) / this.speedups[flow];
    const startUs = Math.max(this.nextBurstUs, this.burstEndsUs[flow], this.pacedUs[flow] - PACING_SLACK_US);
    this.bursts.push(startUs, flow, count);
    this.burstEndsUs[flow] = startUs + bitsUs / BURST_BPS;
    this.pacedUs[flow] = Math.max(this.pacedUs[flow], startUs) + bitsUs / SUSTAINED_BPS;
    this.plannedBytes += bytes;
    const sent = this.plannedBytes / this.totalBytes;
    this.nextBurstUs = sent < 1 ? this.durationUs * this.shape(sent) : Infinity;

    if (count === left) {
      plan.pop();
      return;
    }
    // The stretch has a mean of 1, and the gap is a share of what is left, so the flow ends as planned.
    const stretch = random.fraction() < SHORT_GAP_SHARE ? 0.1 * random.fraction() : 0.7 + 1.4 * random.fraction();
    const gap = (this.plannedEnds[flow] - time) * Math.min(0.9, (stretch * count) / left);
    plan.replace(time + gap, flow, first + count);
  }
}
