import { CaptureClock } from '@snf/capture/internal';
import { Admission, Refusal } from '@snf/flows';
import { ParseResult } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import type { Chain } from '@snf/runtime/internal';
import { EarlyFragments } from './front/early-fragments.ts';
import { type Destination, Ledger } from './front/ledger.ts';
import { Prefetcher, parseAt, type TenantFrames } from './front/prefetcher.ts';
import type { Processor } from './front/processor.ts';
import type { Summary } from './front/summary.ts';
import { Tally } from './front/tally.ts';
import { Timeline } from './front/timeline.ts';
import { PREFETCH_GROUP } from './prefetch.ts';
import type { Settings } from './settings.ts';
import { Work, WorkKind } from './wire/work.ts';

/** How far admission looks for the first fragment of a datagram whose fragments came out of order. */
const LOOKAHEAD_PACKETS: number = 128;

export interface IntakeOptions<Batch extends TenantFrames> {
  readonly chain: Chain;
  readonly settings: Pick<Settings, 'flows' | 'units'>;
  readonly destination: Destination<Batch>;
  /** How many packets may be in flight. A power of two. */
  readonly window: number;
  /** Traffic time is the capture's time divided by this. Default: 1. */
  readonly speed?: number;
  /** Measured latency starts at admission; modelled latency at a packet's own time, even if it had to wait. */
  readonly latency?: 'measured' | 'modelled';
  /** Live traffic bears the host's time, and cannot wait for a look ahead: an early fragment is set aside instead. */
  readonly isLive?: boolean;
  /** This intake's share of each port pool, when there are several. */
  readonly share?: { readonly index: number; readonly count: number };
}

/** The stage that all engines share: it admits frames in input order, and accounts for every one of them. */
export class Intake<Batch extends TenantFrames> {
  readonly admission: Admission;
  readonly tally: Tally;
  readonly timeline: Timeline;
  readonly ledger: Ledger<Batch>;
  /** The running maximum of traffic time. */
  timeUs: number = 0;
  /** Whether whole frames travel to the units, or only headers. */
  carriesPayload: boolean;

  private readonly options: IntakeOptions<Batch>;
  private chain: Chain;
  private readonly speed: number;
  private readonly packet: PacketView = new PacketView();
  private readonly work: Work = new Work();
  private readonly queue: Batch[] = [];
  private readonly prefetcher: Prefetcher;
  private readonly clock: CaptureClock | undefined;
  private readonly early: EarlyFragments<Batch> | undefined;
  private index: number = 0;
  private prefetchedUpTo: number = 0;
  private epochUs: number = 0;
  private inputEnded: boolean = false;
  private flowsEnded: boolean = false;
  private awaitsLookahead: boolean = false;

  constructor(options: IntakeOptions<Batch>) {
    const { chain, settings } = options;
    this.options = options;
    this.chain = chain;
    this.carriesPayload = chain.readsPayload;
    this.speed = options.speed ?? 1;
    const { max, idleTimeoutUs, vlans } = settings.flows;
    const { share, isLive } = options;
    this.admission = new Admission({ maxFlows: max, idleTimeoutUs, vlans, stages: chain.stages, share, isLive });
    this.prefetcher = new Prefetcher(this.admission);
    if (options.isLive) this.early = new EarlyFragments();
    else this.clock = new CaptureClock();
    this.tally = new Tally(chain.names);
    this.timeline = new Timeline(settings.units.capacityBps);
    this.ledger = new Ledger({
      window: options.window,
      destination: options.destination,
      tally: this.tally,
      timeline: this.timeline,
      timesLatency: options.latency !== undefined,
      recycle: (flow: number): void => this.admission.recycle(flow),
    });
  }

  get needsInput(): boolean {
    return !this.inputEnded && (this.queue.length === 0 || this.awaitsLookahead || this.awaitsTime);
  }

  /** The next packet's time depends on packets that are still to be read. */
  get awaitsTime(): boolean {
    return this.clock !== undefined && this.nextIsPacket && this.tally.packets.in >= this.clock.timed;
  }

  /** Names the first packet of a capture whose timestamp was not taken as it stood. */
  get timeWarning(): string | undefined {
    return this.clock?.warning;
  }

  /** When `expire` next has something to do. */
  get nextExpiryUs(): number {
    return Math.min(this.admission.nextExpiryUs, this.early?.deadlineUs ?? Infinity);
  }

  /** The traffic time of the next packet, or Infinity when there is none to admit. */
  get nextUs(): number {
    if (this.queue.length === 0 || this.awaitsLookahead || this.awaitsTime) return Infinity;
    const batch = this.queue[0];
    return this.index < batch.count ? Math.max(this.timeUs, batch.timesUs[this.index] / this.speed) : this.timeUs;
  }

  /** False when the queue's first batch only waits to be sealed. */
  get nextIsPacket(): boolean {
    return this.queue.length > 0 && this.index < this.queue[0].count;
  }

  /** The input is over, and flows are left to end. */
  get isEndingFlows(): boolean {
    return this.inputEnded && this.queue.length === 0 && !this.flowsEnded;
  }

  get isDone(): boolean {
    return this.flowsEnded && this.ledger.isEmpty;
  }

  push(batch: Batch): void {
    this.clock?.push(batch);
    this.queue.push(batch);
    this.awaitsLookahead = false;
  }

  /** Turns away a batch for which the queue has no room. It is not written to the destination. */
  refuseAll(batch: Batch, cause: string): void {
    for (let index = 0; index < batch.count; index++) {
      this.countIn(batch, index);
      this.tally.countLoss('refused', cause);
    }
  }

  /** The same NFs with other code or options. Flows keep their keys and reservations. */
  setChain(chain: Chain): void {
    this.admission.setStages(chain.stages);
    this.chain = chain;
  }

  /** Ends the waits and the flows that ran out while no packet came. Only for live traffic, whose time is the host's. */
  expire(processor: Processor, nowUs: number): void {
    this.early?.expire(nowUs);
    if (!this.admitEarly(processor) || this.queue.length > 0) return;
    this.admission.advance(nowUs);
    while (this.ledger.hasRoom && processor.hasRoom) {
      const flow = this.admission.pollExpired();
      if (flow < 0) return;
      this.endFlow(processor, WorkKind.endIdle, flow);
    }
  }

  end(): void {
    this.clock?.end();
    this.inputEnded = true;
    this.awaitsLookahead = false;
  }

  /** Ends the input here: the packets not yet admitted are left out, as if they had never been read. */
  stop(): void {
    const [batch] = this.queue.splice(0);
    if (batch !== undefined) {
      batch.omitted.fill(1, this.index, batch.count);
      this.ledger.seal(batch);
    }
    this.end();
  }

  /** Admits the packets up to traffic time `untilUs`, while there is room and fewer than `limit` have come in. */
  admit(processor: Processor, untilUs: number = Infinity, limit: number = Infinity): void {
    while (this.queue.length > 0) {
      const batch = this.queue[0];
      if (!this.admitFrom(batch, processor, untilUs, limit)) return;
      if (!this.early?.pins(batch)) this.ledger.seal(batch);
      this.queue.shift();
      this.index = 0;
      this.prefetchedUpTo = 0;
    }
    if (!this.isEndingFlows) return;
    this.early?.expire(Infinity);
    if (this.admitEarly(processor)) this.endAllFlows(processor);
  }

  summary(engine: string): Summary {
    const { tally, ledger } = this;
    const kind = this.options.latency;
    this.timeline.close();
    const [p50, p75, p99] = [0.5, 0.75, 0.99].map((share) => ledger.latency.quantile(share));
    const causes = Object.fromEntries(Object.entries(tally.packets.causes).sort(([a], [b]) => (a < b ? -1 : 1)));
    return {
      schema: 1,
      engine,
      packets: { ...tally.packets, causes },
      bytes: { ...tally.bytes },
      bypassed: { ...tally.bypassed },
      flows: this.admission.flowsSeen,
      flowsReset: 0,
      flowsEvicted: this.admission.flowsEvicted,
      flowlets: tally.flowlets,
      usage: tally.usage(),
      units: this.timeline.summary(),
      state: { ...tally.state },
      latencyUs: kind === undefined ? null : { kind, p50, p75, p99 },
      recoveries: [],
      seconds: { total: 0, processing: 0 },
    };
  }

  /** Returns whether the batch is used up. */
  private admitFrom(batch: Batch, processor: Processor, untilUs: number, limit: number): boolean {
    const { admission, ledger, tally, clock, early } = this;
    if (batch.count > 0) this.epochUs = (clock ?? batch).epochUs;
    if (clock !== undefined) limit = Math.min(limit, clock.timed);
    while (this.index < batch.count) {
      if (early !== undefined && !this.admitEarly(processor)) return false;
      const captureUs = batch.timesUs[this.index];
      const timeUs = Math.max(this.timeUs, captureUs / this.speed);
      if (timeUs > untilUs || tally.packets.in >= limit || !ledger.hasRoom || !processor.hasRoom) return false;
      if (this.index >= this.prefetchedUpTo) {
        this.prefetchedUpTo += PREFETCH_GROUP;
        this.prefetcher.load(batch, this.index, processor);
      }
      this.timeUs = timeUs;
      admission.advance(captureUs);
      const expired = admission.pollExpired();
      if (expired >= 0) this.endFlow(processor, WorkKind.endIdle, expired);
      else if (this.admitNext(batch, processor)) this.index++;
      else if (this.awaitsLookahead) return false;
    }
    return true;
  }

  /** Returns false when the frame must wait for more input, or for the fragments that came ahead of it. */
  private admitNext(batch: Batch, processor: Processor): boolean {
    const { admission, packet, index, early } = this;
    const parsed = parseAt(packet, batch, index);
    if (parsed !== ParseResult.ip) {
      this.passOrRefuse(batch, index, parsed);
      this.countIn(batch, index);
      return true;
    }
    const tenant = batch.tenants === undefined ? 0 : batch.tenants[index];
    if (early !== undefined && packet.isFragment && early.meet(packet, tenant)) {
      admission.announce(packet, tenant);
      return false;
    }
    const guess = this.prefetcher.guesses[index & (PREFETCH_GROUP - 1)];
    let flow = admission.admitGuessed(packet, batch.timesUs[index], tenant, guess);
    if (flow < 0) flow = admission.admit(packet, batch.timesUs[index], tenant, false);
    if (flow === Refusal.needsLookahead) {
      if (early !== undefined) {
        early.hold(batch, index, packet, tenant, batch.timesUs[index]);
        return true;
      }
      if (!this.lookAhead()) return false;
      parseAt(packet, batch, index);
      flow = admission.admit(packet, batch.timesUs[index], tenant, true);
    }
    this.dispatch(batch, index, flow, processor);
    return true;
  }

  /** Admits the early fragments whose wait is over. Returns false when there is no room for all of them. */
  private admitEarly(processor: Processor): boolean {
    const { admission, packet, ledger, early } = this;
    while (early !== undefined && early.due.length > 0) {
      if (!ledger.hasRoom || !processor.hasRoom) return false;
      const [{ batch, index }] = early.due.splice(0, 1);
      parseAt(packet, batch, index);
      this.dispatch(batch, index, admission.admit(packet, this.timeUs, batch.tenants?.[index] ?? 0, true), processor);
      if (batch !== this.queue[0] && !early.pins(batch)) ledger.seal(batch);
    }
    return true;
  }

  /** `flow` is admission's answer to the parsed frame. */
  private dispatch(batch: Batch, index: number, flow: number, processor: Processor): void {
    if (flow < 0) this.refuse(batch, index, flow);
    else this.submit(batch, index, flow, processor);
    this.countIn(batch, index);
  }

  private countIn(batch: Batch, index: number): void {
    this.tally.packets.in++;
    this.tally.bytes.in += batch.wireLengths[index];
  }

  private submit(batch: Batch, index: number, flow: number, processor: Processor): void {
    const { admission, packet, work } = this;
    work.kind = WorkKind.packet;
    work.flags = admission.flags;
    work.flow = flow;
    work.nowUs = this.epochUs + Math.floor(admission.flowTimeUs);
    work.number = this.tally.packets.in + 1;
    work.wireLength = batch.wireLengths[index];
    work.capturedLength = batch.capturedLengths[index];
    work.carriedLength = this.carriesPayload ? work.capturedLength : packet.headerLength;
    work.linkType = batch.linkTypes[index];
    work.setView(batch.view);
    work.frameAt = batch.offsets[index];
    const admittedUs = this.options.latency === 'modelled' ? this.timeUs : this.ledger.nowUs;
    const tag = this.ledger.open(work, batch, index, this.timeUs, admittedUs);
    processor.submit(work, tag, admission.flowTimeUs / this.speed, packet);
  }

  /** Always the same packets, however the input was cut into batches. Returns false until they have all been read. */
  private lookAhead(): boolean {
    const timed = (this.clock?.timed ?? 0) - this.tally.packets.in - 1;
    this.awaitsLookahead = timed < LOOKAHEAD_PACKETS && !this.inputEnded;
    if (this.awaitsLookahead) return false;
    let left = LOOKAHEAD_PACKETS;
    let index = this.index + 1;
    for (const batch of this.queue) {
      for (; index < batch.count && left > 0; index++, left--) {
        if (parseAt(this.packet, batch, index) === ParseResult.ip)
          this.admission.foresee(this.packet, batch.tenants?.[index] ?? 0, batch.timesUs[index]);
      }
      index = 0;
    }
    return true;
  }

  /** No NF can judge a broken IP packet, so passing it would be a way round them all. */
  private passOrRefuse(batch: Batch, index: number, parsed: number): void {
    if (parsed === ParseResult.malformed && this.chain.names.length > 0) {
      batch.omitted[index] = 1;
      this.tally.countLoss('refused', 'malformed');
      return;
    }
    this.tally.bypassed[parsed === ParseResult.nonIp ? 'nonIp' : 'malformed']++;
    this.tally.countOut(batch.wireLengths[index]);
    this.options.destination.release?.(batch, index);
  }

  private refuse(batch: Batch, index: number, refusal: number): void {
    const { tally, admission } = this;
    const nf = this.chain.names[admission.failedStage];
    batch.omitted[index] = 1;
    if (refusal === Refusal.tableFull) tally.countLoss('refused', 'flowTableFull');
    else if (refusal === Refusal.poolEmpty) tally.countLoss('refused', `${nf}.poolEmpty`);
    else if (refusal === Refusal.unsolicited) tally.countLoss('refused', `${nf}.unsolicited`);
    else if (refusal === Refusal.keyTaken) tally.countLoss('refused', `${nf}.keyTaken`);
    else {
      tally.countLoss('nfErrors', `${nf}.error`);
      const cause = admission.error instanceof Error ? admission.error.stack : String(admission.error);
      tally.firstNfError ??= `${nf} failed to translate the flow of packet ${tally.packets.in + 1}: ${cause}`;
    }
  }

  private endAllFlows(processor: Processor): void {
    while (this.chain.endsFlows) {
      if (!this.ledger.hasRoom || !processor.hasRoom) return;
      const flow = this.admission.pollAny();
      if (flow < 0) break;
      this.endFlow(processor, WorkKind.endInput, flow);
    }
    this.flowsEnded = true;
  }

  /** Its events bear the number of the last packet before it. */
  private endFlow(processor: Processor, kind: number, flow: number): void {
    const { work } = this;
    work.setPseudo(kind, flow, 0);
    work.nowUs = this.epochUs + Math.floor(this.admission.flowTimeUs);
    work.number = this.tally.packets.in;
    processor.submit(work, this.ledger.open(work, undefined, 0, this.timeUs, 0), this.timeUs, this.packet);
  }
}
