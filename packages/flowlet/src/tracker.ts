import type { Detector, Estimator } from './interfaces.ts';
import { DEFAULT_TIMEOUT_US, roundToNanosecond } from './timeout.ts';

// A flow's record: 40 bytes.
const START_US: number = 0;
const LAST_US: number = 1;
const BYTES: number = 2;
const ESTIMATE_BPS: number = 3;
const SAMPLES: number = 4;
const FIELDS: number = 5;

const SHORTEST_FLOWLET_US: number = 1;
const BPS_PER_BYTE_PER_US: number = 8e6;

/** Splits many flows into flowlets, and estimates the demand of each. Flows are dense integers from 0. */
export class FlowletTracker {
  /** The estimated rate of the flowlet that just started. */
  demandBps: number = 0;
  /** The silence before the flowlet that just started; Infinity for a new flow. */
  gapUs: number = Infinity;
  /** The size of the flowlet that just ended; 0 for a new flow. */
  previousBytes: number = 0;

  private readonly detector: Detector;
  private readonly estimator: Estimator;
  /** How long a flowlet is taken to last after its last packet, unless the next one starts sooner. */
  private readonly tailUs: number;
  private records: Float64Array = new Float64Array(1024 * FIELDS);
  /** @internal Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private newFlows: number = 0;
  private measured: number = 0;
  private measuredSumBps: number = 0;

  constructor(detector: Detector, estimator: Estimator) {
    this.detector = detector;
    this.estimator = estimator;
    this.tailUs = Number.isFinite(detector.timeoutUs) ? detector.timeoutUs : DEFAULT_TIMEOUT_US;
  }

  /** How many flowlets have started. */
  get flowlets(): number {
    return this.newFlows + this.measured;
  }

  /** Says whether this packet starts a flowlet. `isFirst` starts the flow afresh, so ids can be reused. */
  observe(flow: number, isFirst: boolean, timeUs: number, packetBytes: number): boolean {
    const at = flow * FIELDS;
    if (isFirst || at >= this.records.length) {
      this.startFlow(at, timeUs, packetBytes);
      return true;
    }
    const records = this.records;
    const lastUs = records[at + LAST_US];
    const nowUs = Math.max(timeUs, lastUs);
    const gapUs = roundToNanosecond(nowUs - lastUs);
    const flowletBytes = records[at + BYTES];
    records[at + LAST_US] = nowUs;
    if (!this.detector.startsFlowlet(gapUs, flowletBytes, packetBytes)) {
      records[at + BYTES] = flowletBytes + packetBytes;
      return false;
    }

    const spanUs = (gapUs < this.tailUs ? nowUs : lastUs + this.tailUs) - records[at + START_US];
    const durationUs = Math.max(spanUs, SHORTEST_FLOWLET_US);
    const measuredBps = (flowletBytes * BPS_PER_BYTE_PER_US) / durationUs;
    const demandBps = this.estimator.next(records[at + ESTIMATE_BPS], measuredBps, ++records[at + SAMPLES]);
    records[at + START_US] = nowUs;
    records[at + BYTES] = packetBytes;
    records[at + ESTIMATE_BPS] = demandBps;
    this.measured++;
    this.measuredSumBps += measuredBps;
    this.demandBps = demandBps;
    this.gapUs = gapUs;
    this.previousBytes = flowletBytes;
    return true;
  }

  /** @internal Loads these flows' memory side by side, so that their cache misses overlap. */
  prefetch(flows: Int32Array, count: number): void {
    const { records } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const at = flows[index] * FIELDS;
      if (at + SAMPLES < records.length) sum += records[at] + records[at + SAMPLES];
    }
    this.prefetched = sum;
  }

  private startFlow(at: number, timeUs: number, packetBytes: number): void {
    if (at >= this.records.length) {
      const larger = new Float64Array(Math.max(this.records.length * 2, at + FIELDS));
      larger.set(this.records);
      this.records = larger;
    }
    const records = this.records;
    this.demandBps = this.measured === 0 ? 0 : this.measuredSumBps / this.measured;
    this.gapUs = Infinity;
    this.previousBytes = 0;
    this.newFlows++;
    records[at + START_US] = timeUs;
    records[at + LAST_US] = timeUs;
    records[at + BYTES] = packetBytes;
    records[at + ESTIMATE_BPS] = this.demandBps;
    records[at + SAMPLES] = 0;
  }
}
