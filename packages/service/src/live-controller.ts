import {
  type ChainOutline,
  type Controller,
  FLEET,
  loggersPerUnit,
  type Message,
  type NodeId,
  Pipeline,
  type Role,
  type Settings,
} from '@snf/core';
import { type Facilities, monotonicUs, PIPELINE_US } from '@snf/host';
import { type Ingress, type LiveBatch, openPort } from '@snf/ports';
import { FlowSizes } from './flow-sizes.ts';
import { PortDestination } from './port-destination.ts';
import { RecentWork } from './recent-work.ts';
import { RecoveryNews } from './recovery-news.ts';
import type { ControllerReport, LiveNote, NfWork, Pulse, UnitLoad } from './report.ts';
import type { Keeping } from './state/folder.ts';
import { Keeper } from './state/keeper.ts';

/** Packets settle in order, so all that comes while one call hangs must fit. */
const WINDOW_PACKETS: number = 2 ** 17;
/** So that what one more read brings is not refused before admission. */
const BEHIND_PACKETS: number = 1024;
const REPORT_US: number = 250_000;
/** After a pause a report waits this long, so that it holds up neither the packet that ended the pause nor its reply. */
const REPORT_DELAY_US: number = 5000;
const LATENCY_WINDOW_US: number = 10_000_000;
const NF_ERROR_QUIET_US: number = 10_000_000;

export interface LiveOptions {
  readonly host: Pick<Facilities<LiveNote>, 'send' | 'tell' | 'wake'>;
  readonly settings: Settings;
  readonly chain: ChainOutline;
  readonly lane: number;
  /** 0 for the lane's first controller; a later one rebuilds the flows from the loggers. */
  readonly term: number;
  readonly keeping?: Keeping;
}

/** One ingress point: it joins a port to a pipeline, and reports on both. */
export class LiveController implements Role {
  private readonly host: LiveOptions['host'];
  private readonly pipeline: Pipeline<LiveBatch>;
  private readonly sizes: FlowSizes = new FlowSizes();
  private readonly destination: PortDestination;
  private readonly isSuccessor: boolean;
  private readonly recentWork: RecentWork = new RecentWork();
  private readonly recoveryNews: RecoveryNews = new RecoveryNews();
  private readonly isLogged: boolean;
  private readonly keeper: Keeper | undefined;
  private waiters: { isMet(): boolean; resolve(): void }[] = [];
  private reported: { atUs: number; activity: number; isSettled: boolean } = { atUs: 0, activity: 0, isSettled: true };
  /** Infinity while there is nothing new to report. */
  private reportUs: number = Infinity;
  private hasResetShared: boolean = false;
  private latencySinceUs: number = 0;
  private nfErrorUs: number = -Infinity;

  constructor({ host, settings, chain, lane, term, keeping }: LiveOptions) {
    this.host = host;
    this.isLogged = loggersPerUnit(settings) > 0;
    this.isSuccessor = term > 0;
    this.destination = new PortDestination(chain.names, (lines) => host.tell({ type: 'events', lines }));
    this.pipeline = new Pipeline<LiveBatch>({
      chain,
      settings,
      window: WINDOW_PACKETS,
      latency: 'measured',
      live: {
        lane,
        term,
        firstClock: Date.now() * 1000,
        epochUs: Math.round(performance.timeOrigin * 1000),
        keepsFlows: keeping !== undefined,
      },
      units: { send: host.send, completions: { pipelineUs: PIPELINE_US } },
      destination: this.destination,
    });
    this.pipeline.settler.spectator = this.sizes;
    this.keeper =
      keeping && new Keeper({ ...keeping, lane, host, pipeline: this.pipeline, until: (isMet) => this.until(isMet) });
  }

  get deadlineUs(): number {
    return Math.min(this.pipeline.deadlineUs, this.reportUs);
  }

  get hasEveryCopy(): boolean {
    return (this.pipeline.dispatcher as Controller).hasEveryCopy;
  }

  get units(): Controller['units'] {
    return (this.pipeline.dispatcher as Controller).units;
  }

  get packetsIn(): number {
    return this.pipeline.tally.packets.in;
  }

  get callsNfs(): boolean {
    return this.pipeline.shared.isUsed;
  }

  /** It changes whenever a report would. */
  private get activity(): number {
    const { tally, input, inFlight, dispatcher } = this.pipeline;
    const packets = input.pushed + tally.packets.in + this.destination.releasedPackets + inFlight.settled;
    const counts = packets + dispatcher.recoveries.length + dispatcher.flowsReset;
    return counts * 4 + Number(dispatcher.isRecovering) * 2 + Number(dispatcher.unitCount === 0);
  }

  /** Resolves once packets are served. */
  async open(ingress: Ingress, open: typeof openPort = openPort): Promise<void> {
    this.destination.port = await open(ingress, {
      receive: (batch) => this.receive(batch),
      isBehind: () => this.pipeline.input.length >= BEHIND_PACKETS,
      warn: (message) => this.host.tell({ type: 'warning', message }),
    });
    await this.keeper?.start();
    await this.until(() => this.pipeline.dispatcher.isReady);
    if (!this.isSuccessor || !this.callsNfs || this.pipeline.sharedLog.hasRecalled) return;
    this.hasResetShared = true;
    this.report(0, false);
  }

  /** Resolves once the units could switch to `chain` without meeting a packet whose payload stayed behind. */
  async prepare(chain: ChainOutline, generation: number): Promise<void> {
    const { pipeline } = this;
    const { admitter, inFlight } = pipeline;
    if (pipeline.isSwitching) await this.until(() => !pipeline.isSwitching);
    const lacksPayloads = chain.readsPayload && !admitter.chain.readsPayload;
    pipeline.expectChain(chain, generation);
    const { opened } = inFlight;
    if (lacksPayloads) await this.until(() => inFlight.settled >= opened);
  }

  /** Whether admission has gone over to `chain`. */
  follows(chain: ChainOutline): boolean {
    return this.pipeline.admitter.chain === chain;
  }

  switched(chain: ChainOutline): Promise<void> {
    return this.until(() => this.follows(chain));
  }

  async drain(): Promise<void> {
    this.destination.port?.stopReading();
    if (this.keeper === undefined) {
      this.pipeline.input.end();
      await this.until(() => this.pipeline.isDone);
    } else await this.keeper.save();
    await this.destination.port?.close();
    this.report(0, false);
  }

  /** Finishes the packets in flight, and leaves the flows with the loggers. */
  async handOver(): Promise<void> {
    this.destination.port?.stopReading();
    await this.until(() => this.pipeline.isIdle);
    await this.destination.port?.close();
    this.report(0, false);
  }

  giveUpCall(cause: string): void {
    this.pipeline.giveUpCall(cause);
  }

  /** Ends a drain that cannot finish. */
  giveUp(): void {
    this.destination.port?.stopReading();
    this.pipeline.giveUp();
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    this.pipeline.handle(from, message, nowUs);
  }

  handleLinkDown(peer: NodeId, nowUs: number): void {
    if (peer !== FLEET) this.pipeline.handleLinkDown(peer, nowUs);
  }

  flush(nowUs: number): void {
    const { pipeline } = this;
    // What has been released need not wait for the books.
    this.destination.port?.flush();
    pipeline.flush(nowUs);
    this.destination.port?.flush();
    if (pipeline.tally.firstNfError !== undefined) this.warnOfNfError(pipeline.tally.firstNfError, nowUs);
    if (this.reportUs === Infinity && this.activity !== this.reported.activity)
      this.reportUs = Math.max(this.reported.atUs + REPORT_US, nowUs + REPORT_DELAY_US);
    // Were it to die now, the packets that its last report left open would count as lost.
    if (nowUs >= this.reportUs || (!this.reported.isSettled && pipeline.isIdle)) this.report(0, false);
    if (this.waiters.length > 0) this.wakeWaiters();
  }

  report(largestFlows: number, isPolled: boolean): void {
    const { pipeline } = this;
    const { billing } = this.destination;
    const controller = pipeline.dispatcher as Controller;
    const nowUs = monotonicUs();
    const tenantName = (tenant: number): string => this.destination.port?.tenantName(tenant) ?? `${tenant}`;
    const {
      packets,
      unsent,
      counters,
      ticks,
      bytes,
      bypassed,
      state,
      usage,
      flows,
      flowlets,
      flowsEvicted,
      latencyUs,
    } = pipeline.summary('serve');
    const work = pipeline.tally
      .totals()
      .map(({ nf, packets, busyUs }) => ({ nf, packets, busyUs: Math.round(busyUs) }));
    const recovered = this.recoveryNews.poll(controller);
    const lostEvents = this.destination.lostEventBatches > 0 && { eventBatchesLost: this.destination.lostEventBatches };
    controller.advance(nowUs);
    const report: ControllerReport = {
      counters: {
        ...{ packets, bytes, bypassed, state, usage, flows, flowlets, flowsEvicted, flowsReset: controller.flowsReset },
        sharedResets: Number(this.hasResetShared),
        unsent,
        counters,
        ticks,
        work,
        discards: { ...this.destination.port?.discards(), ...lostEvents },
        recoveries: { ...this.recoveryNews.counts, controller: 0 },
      },
      liveFlows: pipeline.admission.liveFlows,
      inFlight: pipeline.inFlight.opened - pipeline.inFlight.settled,
      units: this.unitLoads(controller, work),
      recentWork: this.recentWork.of(work, nowUs),
      latencyUs: { p50: latencyUs?.p50 ?? 0, p75: latencyUs?.p75 ?? 0, p99: latencyUs?.p99 ?? 0 },
      largestFlows: this.sizes.largest(largestFlows, pipeline.admission, controller, tenantName),
    };
    const news = { report, recovered, pulse: this.pulse(controller), usage: billing.unreported(tenantName) };
    if (this.host.tell({ type: 'report', isPolled, ...news })) billing.clear();
    this.reportUs = Infinity;
    this.reported = { atUs: nowUs, activity: this.activity, isSettled: pipeline.isIdle };
  }

  private pulse({ units }: Controller): Pulse {
    const { tally, input } = this.pipeline;
    const { packets, bypassed } = tally;
    const failed = packets.nfErrors + packets.lost;
    const lacksLogger = this.isLogged && units.some(({ loggers }) => loggers.length === 0);
    return {
      // Settling waits for the oldest packet, and release does not.
      passed: this.destination.releasedPackets - bypassed.nonIp - bypassed.malformed + packets.dropped,
      failed,
      waiting: input.length + packets.in - packets.out - packets.dropped - packets.refused - failed,
      lacks: units.length === 0 ? 'unit' : lacksLogger ? 'logger' : undefined,
    };
  }

  private unitLoads({ units }: Controller, work: readonly NfWork[]): UnitLoad[] {
    // Until work has been timed, a gauge only has a rate to start from.
    const isKnown = this.pipeline.statedCapacityBps !== undefined || work.some(({ busyUs }) => busyUs > 0);
    return units.map(({ id, share, gauge }) => {
      const capacityBps = isKnown ? gauge.capacityBps : 0;
      const { sustainedUtilization } = gauge;
      return {
        id,
        capacityBps,
        loadBps: sustainedUtilization * capacityBps,
        utilization: sustainedUtilization * share,
      };
    });
  }

  private receive(batch: LiveBatch): void {
    const nowUs = batch.timesUs[0];
    this.pipeline.receive(batch);
    if (nowUs - this.latencySinceUs > LATENCY_WINDOW_US) {
      this.latencySinceUs = nowUs;
      this.pipeline.settler.latency.clear();
    }
    this.host.wake();
  }

  private warnOfNfError(message: string, nowUs: number): void {
    this.pipeline.tally.firstNfError = undefined;
    if (nowUs - this.nfErrorUs < NF_ERROR_QUIET_US) return;
    this.nfErrorUs = nowUs;
    this.host.tell({ type: 'warning', message });
  }

  private until(isMet: () => boolean): Promise<void> {
    this.host.wake();
    return new Promise((resolve) => this.waiters.push({ isMet, resolve }));
  }

  private wakeWaiters(): void {
    const met = this.waiters.filter(({ isMet }) => isMet());
    this.waiters = this.waiters.filter((waiter) => !met.includes(waiter));
    for (const { resolve } of met) resolve();
  }
}
