import { Controller, FLEET, Intake, type Message, type NodeId, type Role, type Settings } from '@snf/core';
import { type Facilities, monotonicUs, PIPELINE_US } from '@snf/host';
import { type Ingress, type LiveBatch, openPort, type Port } from '@snf/ports';
import type { Chain } from '@snf/runtime/internal';
import { Billing } from './billing.ts';
import { FlowSizes } from './flow-sizes.ts';
import type { ControllerReport, LiveNote } from './report.ts';

const WINDOW_PACKETS: number = 4096;
/** Enough to ride out a recovery; any more would only add delay under overload. */
const MAX_QUEUED_PACKETS: number = 4096;
const REPORT_US: number = 250_000;
const LATENCY_WINDOW_US: number = 10_000_000;
const NF_ERROR_QUIET_US: number = 10_000_000;

export interface LiveOptions {
  readonly host: Facilities<LiveNote>;
  readonly settings: Settings;
  readonly chain: Chain;
  readonly lane: number;
  /** 0 for the lane's first controller; a later one rebuilds the flows from the loggers. */
  readonly term: number;
}

/** One ingress point: its port, its admission and its controller. */
export class LiveController implements Role {
  private readonly host: Facilities<LiveNote>;
  private readonly intake: Intake<LiveBatch>;
  private readonly controller: Controller;
  private readonly sizes: FlowSizes;
  private readonly billing: Billing;
  private port: Port | undefined = undefined;
  private waiters: { isMet(): boolean; resolve(): void }[] = [];
  /** The packets that were queued or refused; those not yet counted as in are the queue. */
  private received: number = 0;
  private lostEventBatches: number = 0;
  private reported: { atUs: number; activity: number } = { atUs: 0, activity: 0 };
  private latencySinceUs: number = 0;
  private nfErrorUs: number = -Infinity;

  constructor({ host, settings, chain, lane, term }: LiveOptions) {
    this.host = host;
    this.billing = new Billing(chain.names);
    this.intake = new Intake<LiveBatch>({
      chain,
      settings,
      window: WINDOW_PACKETS,
      latency: 'measured',
      isLive: true,
      share: { index: lane, count: settings.controllers },
      destination: {
        release: (batch, index) => this.port?.release(batch, index),
        write: (batch) => this.port?.recycle(batch),
        bill: (batch, index, ran, returning) =>
          this.billing.count(batch.tenants[index], ran, returning, batch.wireLengths[index]),
        events: (lines) => {
          if (!host.tell({ type: 'events', lines })) this.lostEventBatches++;
        },
      },
    });
    const restore = (flow: number, binding: DataView, at: number): boolean =>
      this.intake.admission.restore(flow, binding, at, monotonicUs());
    this.controller = new Controller({
      isManaged: true,
      succession: term === 0 ? undefined : { term, firstClock: Date.now() * 1000, restore },
      lane,
      settings,
      window: WINDOW_PACKETS,
      bindings: this.intake.admission,
      results: this.intake.ledger,
      send: host.send,
      completions: { pipelineUs: PIPELINE_US },
    });
    this.sizes = new FlowSizes(this.controller);
  }

  get deadlineUs(): number {
    const reportUs = this.activity === this.reported.activity ? Infinity : this.reported.atUs + REPORT_US;
    return Math.min(this.controller.deadlineUs, this.intake.nextExpiryUs, reportUs);
  }

  /** It changes whenever a report would. */
  private get activity(): number {
    return this.received + this.intake.ledger.settled + this.controller.recoveries.length;
  }

  /** Resolves once packets are served. */
  async open(ingress: Ingress): Promise<void> {
    this.port = await openPort(ingress, {
      receive: (batch) => this.receive(batch),
      warn: (message) => this.host.tell({ type: 'warning', message }),
    });
    await this.until(() => this.controller.isReady);
  }

  /** Resolves once the units could switch to `chain` without meeting a packet whose payload stayed behind. */
  async prepare(chain: Chain): Promise<void> {
    const { intake } = this;
    if (intake.carriesPayload || !chain.readsPayload) return;
    intake.carriesPayload = true;
    const { opened } = intake.ledger;
    await this.until(() => intake.ledger.settled >= opened);
  }

  commit(chain: Chain): void {
    this.intake.setChain(chain);
  }

  async drain(): Promise<void> {
    this.port?.stopReading();
    this.intake.end();
    await this.until(() => this.intake.isDone);
    await this.port?.close();
    this.report(0, false);
  }

  /** Finishes the packets in flight, and leaves the flows with the loggers. */
  async handOver(): Promise<void> {
    const { tally, ledger } = this.intake;
    this.port?.stopReading();
    await this.until(() => tally.packets.in >= this.received && ledger.isEmpty);
    await this.port?.close();
    this.report(0, false);
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    this.intake.ledger.nowUs = nowUs;
    this.controller.handle(from, message, nowUs);
  }

  handleLinkDown(peer: NodeId): void {
    if (peer !== FLEET) this.controller.handleLinkDown(peer);
  }

  flush(nowUs: number): void {
    const { intake, sizes, controller } = this;
    intake.ledger.nowUs = nowUs;
    intake.ledger.settle();
    controller.advance(nowUs);
    intake.admit(sizes);
    intake.expire(sizes, nowUs);
    controller.flush(nowUs);
    intake.ledger.settle();
    this.port?.flush();
    if (intake.tally.firstNfError !== undefined) this.warnOfNfError(intake.tally.firstNfError, nowUs);
    if (nowUs >= this.reported.atUs + REPORT_US && this.activity !== this.reported.activity) this.report(0, false);
    if (this.waiters.length > 0) this.wakeWaiters();
  }

  report(largestFlows: number, isPolled: boolean): void {
    const { intake, controller, billing } = this;
    const nowUs = monotonicUs();
    const tenantName = (tenant: number): string => this.port?.tenantName(tenant) ?? `${tenant}`;
    const { packets, bytes, bypassed, state, usage, flows, flowlets, flowsEvicted, latencyUs } =
      intake.summary('serve');
    const recovered = (role: string): number => controller.recoveries.filter((each) => each.role === role).length;
    const lostEvents = this.lostEventBatches > 0 && { eventBatchesLost: this.lostEventBatches };
    controller.advance(nowUs);
    const report: ControllerReport = {
      counters: {
        ...{ packets, bytes, bypassed, state, usage, flows, flowlets, flowsEvicted, flowsReset: controller.flowsReset },
        discards: { ...this.port?.discards(), ...lostEvents },
        recoveries: { unit: recovered('unit'), logger: recovered('logger'), controller: 0 },
      },
      liveFlows: intake.admission.liveFlows,
      inFlight: intake.ledger.opened - intake.ledger.settled,
      units: controller.units.map((unit) => ({
        id: unit.id,
        capacityBps: unit.capacityBps,
        loadBps: unit.sustainedUtilization * unit.capacityBps,
      })),
      latencyUs: { p50: latencyUs?.p50 ?? 0, p75: latencyUs?.p75 ?? 0, p99: latencyUs?.p99 ?? 0 },
      largestFlows: this.sizes.largest(largestFlows, intake.admission, tenantName),
    };
    if (this.host.tell({ type: 'report', isPolled, report, usage: billing.unreported(tenantName) })) billing.clear();
    this.reported = { atUs: nowUs, activity: this.activity };
  }

  private receive(batch: LiveBatch): void {
    const { intake } = this;
    const nowUs = batch.timesUs[0];
    const queued = this.received - intake.tally.packets.in;
    this.received += batch.count;
    if (queued < MAX_QUEUED_PACKETS) intake.push(batch);
    else {
      intake.refuseAll(batch, 'overload');
      this.port?.recycle(batch);
    }
    if (nowUs - this.latencySinceUs > LATENCY_WINDOW_US) {
      this.latencySinceUs = nowUs;
      intake.ledger.latency.clear();
    }
    this.host.wake();
  }

  private warnOfNfError(message: string, nowUs: number): void {
    this.intake.tally.firstNfError = undefined;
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
