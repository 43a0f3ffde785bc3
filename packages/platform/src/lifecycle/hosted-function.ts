import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import { causeOf, RunError, within } from '@snf/host';
import type { Log } from '@snf/service';
import type { UsageRecord } from '@snf/service/records';
import type { FunctionRecord } from '../folder/formats.ts';
import type { FunctionFolder } from '../folder/function-folder.ts';
import { FunctionLog } from '../folder/function-log.ts';
import type { PlatformFolder } from '../folder/platform-folder.ts';
import { Turns } from '../turns.ts';
import type { FunctionPackage, FunctionStatus, Instance, InstanceOptions, Limits, Route } from '../types.ts';
import { Meter } from './meter.ts';
import type { StartGate } from './start-gate.ts';

const TICK_MS: number = 1000;
const FIRST_BACKOFF_MS: number = 100;
/** A function that has run for this long starts its back-off afresh. */
const MAX_BACKOFF_MS: number = 30_000;
const FIGURES_TIMEOUT_MS: number = 1000;
/** How long a drain or an undeploy waits for a start that is under way. */
const START_GRACE_MS: number = 5000;

/** What all functions share. */
export interface Hosting {
  readonly folder: PlatformFolder;
  readonly gate: StartGate;
  readonly usage: UsageRecord;
  readonly log: Log;
  readonly limits: Limits;
  readonly sleepAfterMs: number;
  attach(tenant: string, onWanted: () => void): Route;
  startInstance(options: Omit<InstanceOptions, 'isSandboxed' | 'isMirror'>): Instance;
}

interface Run {
  readonly instance: Instance;
  readonly meter: Meter;
  readonly socketFolder: string;
  readonly timer: NodeJS.Timeout;
  /** When it last became ready, with this version. */
  readyMs: number;
  exitCause?: string;
}

/** One function, asleep or awake. Whatever starts or ends its instance takes its turn. */
export class HostedFunction {
  readonly name: string;
  readonly tenant: string;
  readonly log: FunctionLog;
  /** Undefined until its first deploy has succeeded. */
  record: FunctionRecord | undefined;
  private readonly hosting: Hosting;
  private readonly folder: FunctionFolder;
  private readonly route: Route;
  private readonly turns: Turns = new Turns();
  private run: Run | undefined = undefined;
  private phase: 'asleep' | 'starting' | 'running' | 'stopping' = 'asleep';
  /** Why it last failed, until it runs again. */
  private failure: string | undefined = undefined;
  private failuresInARow: number = 0;
  private backoff: NodeJS.Timeout | undefined = undefined;
  /** A packet is held, and a wake is queued or waits for the back-off. */
  private isWanted: boolean = false;
  private isClosed: boolean = false;
  private deployedMs: number = -Infinity;
  /** When its latest start began. */
  private triedMs: number = 0;
  private wakes: number = 0;
  private crashes: number = 0;
  private endedBusyUs: number = 0;

  constructor(name: string, tenant: string, record: FunctionRecord | undefined, hosting: Hosting) {
    this.name = name;
    this.tenant = tenant;
    this.record = record;
    this.hosting = hosting;
    this.folder = hosting.folder.folderOf(name);
    this.log = new FunctionLog(this.folder.path);
    this.route = hosting.attach(tenant, () => this.want());
  }

  /** A limit that is not given stays as an earlier deploy set it. */
  deploy(text: FunctionPackage, limits: Partial<Limits>): Promise<void> {
    return this.turns.take(async () => {
      const old = this.record;
      const next: FunctionRecord = {
        name: this.name,
        tenant: this.tenant,
        revision: (old?.revision ?? 0) + 1,
        deployedAt: new Date().toISOString(),
        limits: { ...old?.limits, ...limits },
        packageCrc32: crc32(text),
      };
      try {
        await this.folder.stage(next, text).catch(cannotStore);
        await this.switchTo(next, text);
        await this.folder.commit().catch((error) => this.sleep().then(() => cannotStore(error)));
      } catch (error) {
        this.tell('warn', { cause: causeOf(error) }, 'a deploy failed');
        if (old) await this.folder.settle(old).catch(() => {});
        throw error;
      }
      this.record = next;
      this.deployedMs = performance.now();
      this.failuresInARow = 0;
      this.tell('info', { revision: next.revision, folder: this.folder.path }, 'deployed');
      await this.folder.settle(next).catch((error) => {
        this.tell('error', { cause: causeOf(error) }, 'the deploy may not outlast a loss of power');
      });
    });
  }

  /** Ends it for good. Gives false if flows that were to be saved were not. */
  async close({ savesFlows }: { savesFlows: boolean }): Promise<boolean> {
    this.refuseStarts();
    return this.turns.take(async () => {
      const isSaved = savesFlows ? await this.sleep() : await this.end().then(() => true);
      clearTimeout(this.backoff);
      this.route.detach();
      await this.log.close();
      return isSaved;
    });
  }

  refuseStarts(): void {
    this.isClosed = true;
    if (this.phase !== 'starting') return;
    setTimeout(() => this.phase === 'starting' && void this.run?.instance.kill(), START_GRACE_MS).unref();
  }

  async status(): Promise<FunctionStatus> {
    const asked = this.phase === 'running' ? this.run?.instance.status() : undefined;
    const figures = asked && (await within(FIGURES_TIMEOUT_MS, asked).catch(() => undefined));
    const { name, tenant, record, phase, failure, wakes, crashes } = this;
    const { packetsIn, bytesIn, packetsOut, bytesOut, discards } = this.route.counts;
    return {
      name,
      tenant,
      state: phase === 'asleep' && failure !== undefined ? 'failed' : phase,
      cause: failure ?? null,
      revision: record?.revision ?? 0,
      deployedAt: record?.deployedAt ?? '',
      limits: this.limitsOf(record),
      traffic: { packetsIn, bytesIn, packetsOut, bytesOut, discards: { ...discards } },
      busyUs: this.endedBusyUs + (this.run?.instance.busyUs() ?? 0),
      wakes,
      crashes,
      droppedLogLines: this.log.droppedLines,
      figures: figures ?? null,
    };
  }

  private limitsOf(record: FunctionRecord | undefined): Limits {
    return { ...this.hosting.limits, ...record?.limits };
  }

  private async switchTo(next: FunctionRecord, text: FunctionPackage): Promise<void> {
    await this.noticeExit();
    const { run } = this;
    if (run && isDeepStrictEqual(this.limitsOf(next), this.limitsOf(this.record))) {
      await run.instance.reload(text);
      run.readyMs = performance.now();
      return;
    }
    // An instance keeps the limits with which it started, so the flows reach the next one through the disk.
    await this.sleep();
    await this.start(next, async () => text);
  }

  /** Called for each packet that is held. */
  private want(): void {
    if (this.isWanted) return;
    this.isWanted = true;
    if (this.backoff === undefined) this.inTurn(() => this.wake());
  }

  private async wake(): Promise<void> {
    await this.noticeExit();
    if (this.backoff !== undefined) return;
    this.isWanted = false;
    const { record } = this;
    if (this.run || this.isClosed || record === undefined) return;
    const sinceMs = performance.now();
    try {
      await this.start(record, () => this.folder.readPackage(record));
      this.wakes++;
      this.tell('info', { ms: Math.round(performance.now() - sinceMs) }, 'awake');
    } catch (error) {
      if (!this.isClosed) this.fail(causeOf(error), 'the function did not start');
    }
  }

  /** If it throws, nothing of the instance is left. */
  private async start(record: FunctionRecord, readPackage: () => Promise<FunctionPackage>): Promise<void> {
    this.phase = 'starting';
    this.triedMs = performance.now();
    try {
      await this.hosting.gate.pass(async () => {
        const run = await this.launch(record, readPackage);
        await run.instance.ready;
        run.readyMs = performance.now();
      });
    } catch (error) {
      await this.end();
      throw error;
    }
    this.phase = 'running';
    this.failure = undefined;
    clearTimeout(this.backoff);
    this.backoff = undefined;
    this.isWanted = false;
  }

  private async launch(record: FunctionRecord, readPackage: () => Promise<FunctionPackage>): Promise<Run> {
    const { hosting, name, tenant, route, log } = this;
    if (this.isClosed) throw new RunError('the platform is stopping');
    const [text, stateFolder] = await Promise.all([readPackage(), this.folder.stateFolder()]);
    const socketFolder = await hosting.folder.makeSocketFolder();
    const portSocket = join(socketFolder, 'port');
    const meter = new Meter(route);
    let instance: Instance;
    try {
      await route.listen(portSocket);
      instance = hosting.startInstance({
        name,
        tenant,
        package: text,
        stateFolder,
        portSocket,
        limits: this.limitsOf(record),
        replacedLimits: this.record && record !== this.record ? this.limitsOf(this.record) : undefined,
        log: (line) => log.write('function', line),
        events: (lines) => log.writeEvents(lines),
      });
    } catch (error) {
      await route.unlisten();
      await hosting.folder.discard(socketFolder);
      throw error;
    }
    const timer = setInterval(() => this.tick(run), Math.min(TICK_MS, hosting.sleepAfterMs / 4));
    const run: Run = { instance, meter, socketFolder, timer, readyMs: performance.now() };
    this.run = run;
    void instance.exited.then((cause) => {
      run.exitCause = cause;
      this.inTurn(() => this.noticeExit());
    });
    return run;
  }

  private tick(run: Run): void {
    this.bill(run, false);
    if (!this.turns.isIdle || this.isRecent(Math.max(run.readyMs, this.route.lastPacketMs))) return;
    this.inTurn(async () => {
      if (await this.sleep()) this.failuresInARow = 0;
      this.tell('info', {}, 'asleep');
    });
  }

  private isRecent(ms: number): boolean {
    return performance.now() - ms < this.hosting.sleepAfterMs;
  }

  private bill({ meter, instance }: Run, isLast: boolean): void {
    const used = meter.take(instance.busyUs(), isLast);
    if (used) this.hosting.usage.add([{ tenant: this.tenant, nf: this.name, ...used }]);
  }

  /** Whether its flows are saved. */
  private async sleep(): Promise<boolean> {
    if (this.run === undefined) return true;
    this.phase = 'stopping';
    this.route.hold();
    try {
      await this.run.instance.sleep();
      return true;
    } catch (error) {
      this.tell('error', { cause: causeOf(error) }, 'the flows were not saved; they resume from the last checkpoint');
      return false;
    } finally {
      await this.end();
    }
  }

  /** Leaves no process, socket, timer or unwritten bill. */
  private async end(): Promise<void> {
    const { run, hosting } = this;
    if (run) {
      this.phase = 'stopping';
      clearInterval(run.timer);
      this.route.hold();
      if (run.exitCause === undefined) await run.instance.kill();
      await run.instance.exited;
      await this.route.unlisten();
      this.bill(run, true);
      this.endedBusyUs += run.instance.busyUs();
      this.run = undefined;
      // The first flush may be one that began before this bill.
      await Promise.all([hosting.folder.discard(run.socketFolder), hosting.usage.flush()]);
      await hosting.usage.flush();
    }
    this.phase = 'asleep';
  }

  private async noticeExit(): Promise<void> {
    const { run } = this;
    if (run?.exitCause === undefined) return;
    if (performance.now() - run.readyMs > MAX_BACKOFF_MS) this.failuresInARow = 0;
    await this.end();
    this.fail(run.exitCause, 'the function ended');
  }

  /** After the back-off it starts again, unless its tenant has gone quiet: then the next packet starts it. */
  private fail(cause: string, message: string): void {
    const backoffMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** this.failuresInARow++);
    this.crashes++;
    this.failure = cause;
    this.tell('error', { cause, backoffMs }, message);
    this.backoff = setTimeout(() => {
      this.backoff = undefined;
      const activeMs = Math.max(this.deployedMs, this.route.lastPacketMs || -Infinity);
      this.isWanted = activeMs > this.triedMs || this.isRecent(activeMs);
      if (this.isWanted) this.inTurn(() => this.wake());
    }, backoffMs);
  }

  private inTurn(work: () => Promise<void>): void {
    this.turns.take(work).catch((error) => this.tell('error', { cause: causeOf(error) }, 'the platform met an error'));
  }

  private tell(level: keyof Log, fields: object, msg: string): void {
    this.hosting.log[level]({ function: this.name, tenant: this.tenant, ...fields }, msg);
    this.log.write('platform', { level, msg, ...fields });
  }
}

function cannotStore(error: unknown): never {
  throw new RunError(`the platform cannot store the function: ${causeOf(error)}`);
}
