import { DEFAULT_TIMEOUT_US, type Detector, roundToNanosecond } from './detectors.ts';
import type { Estimator } from './estimators.ts';
import { OwnRows, type Rows } from './rows.ts';

/** A flow's doubles. The word after them counts its measured flowlets. */
enum Field {
  startUs = 0,
  lastUs = 1,
  bytes = 2,
  estimateBps = 3,
  samplesWord = 8,
}

/** @internal */
export interface Packets {
  readonly count: number;
  readonly flows: Int32Array;
  readonly flags: Int32Array;
  readonly timesUs: Float64Array;
  readonly wireLengths: Uint32Array;
}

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
  private readonly estimator: Estimator | undefined;
  /** How long a flowlet is taken to last after its last packet, unless the next one starts sooner. */
  private readonly tailUs: number;
  private readonly rows: Rows;
  private readonly column: number;
  private newFlows: number = 0;
  private measured: number = 0;
  private measuredSumBps: number = 0;

  /** It uses 9 words of each row, from the even `column` on. Without an estimator, demands stay 0. */
  constructor(detector: Detector, estimator: Estimator | undefined, rows: Rows = new OwnRows(10), column: number = 0) {
    this.rows = rows;
    this.column = column;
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
    const { rows } = this;
    const at = (flow * rows.width + this.column) >>> 1;
    const records = rows.doubles;
    if (isFirst || at >= records.length) {
      rows.reach(flow);
      this.startFlow(at, timeUs, packetBytes);
      return true;
    }
    const lastUs = records[at + Field.lastUs];
    const nowUs = Math.max(timeUs, lastUs);
    const gapUs = roundToNanosecond(nowUs - lastUs);
    const flowletBytes = records[at + Field.bytes];
    records[at + Field.lastUs] = nowUs;
    if (!this.detector.startsFlowlet(gapUs, flowletBytes, packetBytes)) {
      records[at + Field.bytes] = flowletBytes + packetBytes;
      return false;
    }
    if (this.estimator !== undefined)
      this.estimate(this.estimator, at, gapUs < this.tailUs ? nowUs : lastUs + this.tailUs);
    records[at + Field.startUs] = nowUs;
    records[at + Field.bytes] = packetBytes;
    this.measured++;
    this.gapUs = gapUs;
    this.previousBytes = flowletBytes;
    return true;
  }

  /**
   * @internal `observe` for each of some packets, whose flows have their rows, with 1 in `starts` for true. The lowest
   * bit of `flags` is `isFirst`. It is for a tracker without an estimator, and tells nothing else of the flowlets.
   */
  observeAll({ count, flows, flags, timesUs, wireLengths }: Packets, starts: Uint8Array): void {
    const { detector, column } = this;
    const { doubles: records, width } = this.rows;
    let started = 0;
    for (let index = 0; index < count; index++) {
      const at = (Math.imul(flows[index], width) + column) >> 1;
      const timeUs = timesUs[index];
      const bytes = wireLengths[index];
      const isFirst = (flags[index] & 1) !== 0;
      const lastUs = isFirst ? timeUs : records[at + Field.lastUs];
      const nowUs = Math.max(timeUs, lastUs);
      const gapUs = nowUs - lastUs;
      const flowletBytes = records[at + Field.bytes];
      const isNew =
        isFirst ||
        detector.startsFlowlet(gapUs === Math.floor(gapUs) ? gapUs : roundToNanosecond(gapUs), flowletBytes, bytes);
      records[at + Field.lastUs] = nowUs;
      records[at + Field.bytes] = isNew ? bytes : flowletBytes + bytes;
      starts[index] = isNew ? 1 : 0;
      started += starts[index];
    }
    this.newFlows += started;
  }

  private estimate(estimator: Estimator, at: number, endUs: number): void {
    const { doubles: records, words } = this.rows;
    const durationUs = Math.max(endUs - records[at + Field.startUs], SHORTEST_FLOWLET_US);
    const measuredBps = (records[at + Field.bytes] * BPS_PER_BYTE_PER_US) / durationUs;
    // It wraps, but never to 0.
    const samples = ++words[at * 2 + Field.samplesWord] >>> 0 || 1;
    this.demandBps = estimator.next(records[at + Field.estimateBps], measuredBps, samples);
    records[at + Field.estimateBps] = this.demandBps;
    this.measuredSumBps += measuredBps;
  }

  private startFlow(at: number, timeUs: number, packetBytes: number): void {
    const { doubles: records, words } = this.rows;
    this.demandBps = this.measured === 0 ? 0 : this.measuredSumBps / this.measured;
    this.gapUs = Infinity;
    this.previousBytes = 0;
    this.newFlows++;
    records[at + Field.startUs] = timeUs;
    records[at + Field.lastUs] = timeUs;
    records[at + Field.bytes] = packetBytes;
    records[at + Field.estimateBps] = this.demandBps;
    words[at * 2 + Field.samplesWord] = 0;
  }
}
