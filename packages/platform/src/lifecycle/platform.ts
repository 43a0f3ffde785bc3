import { causeOf, RunError, UsageError } from '@snf/host';
import { fileAppender, UsageRecord } from '@snf/service/records';
import { checkLimits, checkName, checkTenant } from '../checks.ts';
import { FunctionLog } from '../folder/function-log.ts';
import { Turns } from '../turns.ts';
import type { Control, DeployRequest, FunctionStatus, PlatformStatus } from '../types.ts';
import { HostedFunction, type Hosting } from './hosted-function.ts';
import { StartGate } from './start-gate.ts';

export interface PlatformOptions extends Omit<Hosting, 'gate' | 'usage'> {
  readonly ingresses: readonly string[];
  readonly isSandboxed: boolean;
  /** Whether any ingress point names its tenants by endpoint id. */
  readonly hasEndpointIds: boolean;
  readonly maxStarts: number;
  discards(): Record<string, number>;
}

/** The deployed functions: which there are, and whose they are. */
export class Platform implements Control {
  state: PlatformStatus['state'] = 'starting';
  private readonly options: PlatformOptions;
  private readonly hosting: Hosting;
  private readonly byName: Map<string, HostedFunction> = new Map();
  private readonly byTenant: Map<string, HostedFunction> = new Map();
  /** Functions whose record cannot be read, and why. Only an undeploy touches their files. */
  private readonly damaged: Map<string, string> = new Map();
  /** The deploys and undeploys under way, by name. */
  private readonly changes: Map<string, Turns> = new Map();
  private readonly startMs: number = performance.now();

  constructor(options: PlatformOptions) {
    const usage = new UsageRecord(fileAppender(options.folder.usagePath, { sync: true }), options.log);
    this.options = options;
    this.hosting = { ...options, usage, gate: new StartGate(options.maxStarts) };
  }

  get functionCount(): number {
    return this.byName.size;
  }

  /** The folder's functions come back asleep. */
  async start(): Promise<void> {
    for (const name of await this.options.folder.functionNames()) {
      await this.restore(name).catch((error) => {
        const cause = causeOf(error);
        const { path } = this.options.folder.folderOf(name);
        this.damaged.set(name, cause);
        this.options.log.error({ function: name, folder: path, cause }, 'a function is damaged; the others go on');
      });
    }
    this.state = 'ready';
  }

  async deploy(request: DeployRequest): Promise<void> {
    const [name, tenant, limits] = [checkName(request.name), checkTenant(request.tenant), checkLimits(request.limits)];
    if (typeof request.package !== 'string') throw new UsageError('the deploy holds no function');
    if (tenant.startsWith('vpce-') && !this.options.hasEndpointIds)
      throw new UsageError(`tenant ${tenant} is an endpoint id, which only a platform with --gwlb sees; give a VNI`);
    await this.change(name, async () => {
      this.checkClaim(name, tenant);
      const hosted = this.byName.get(name) ?? this.add(new HostedFunction(name, tenant, undefined, this.hosting));
      try {
        await hosted.deploy(request.package, limits);
      } catch (error) {
        // What cannot be removed now goes at the next start.
        if (hosted.record === undefined) await this.remove(name).catch(() => {});
        throw error;
      }
    });
  }

  async undeploy(name: string): Promise<void> {
    await this.change(checkName(name), async () => {
      this.checkExists(name);
      await this.remove(name);
      this.options.log.info({ function: name }, 'undeployed');
    });
  }

  async *logs(name: string, follow: boolean, signal?: AbortSignal): AsyncIterable<string> {
    this.checkExists(checkName(name));
    const log = this.byName.get(name)?.log;
    yield* log?.read(follow, signal) ?? new FunctionLog(this.options.folder.folderOf(name).path).read(false);
  }

  async status(): Promise<PlatformStatus> {
    const { ingresses, isSandboxed } = this.options;
    const functions = await Promise.all([...this.byName.values()].map((hosted) => hosted.status()));
    for (const [name, cause] of this.damaged) functions.push(this.damagedStatus(name, cause));
    return {
      schema: 1,
      state: this.state,
      uptimeSeconds: Math.round((performance.now() - this.startMs) / 1000),
      ingresses,
      isSandboxed,
      discards: this.options.discards(),
      usageWaitingLines: this.hosting.usage.waitingLines,
      functions: functions.sort((a, b) => (a.name < b.name ? -1 : 1)),
    };
  }

  /** Whether every function saved its flows, and all usage is on disk. */
  async drain(): Promise<boolean> {
    this.state = 'draining';
    const names = new Set([...this.byName.keys(), ...this.changes.keys()]);
    const saved = await Promise.all(
      [...names].map(async (name) => {
        this.byName.get(name)?.refuseStarts();
        await this.changes.get(name)?.take(async () => {});
        return (await this.byName.get(name)?.close({ savesFlows: true })) ?? true;
      }),
    );
    const unwritten = await this.hosting.usage.close();
    if (unwritten.length > 0) this.options.log.error({ usage: unwritten }, 'this usage could not be written');
    return unwritten.length === 0 && !saved.includes(false);
  }

  private async restore(name: string): Promise<void> {
    const { folder } = this.options;
    const record = await folder.folderOf(name).readRecord();
    if (record === undefined) return folder.remove(name);
    if (record.name !== name) throw new Error(`its folder holds the function ${record.name}`);
    this.checkClaim(name, record.tenant);
    this.add(new HostedFunction(name, record.tenant, record, this.hosting));
  }

  private async change(name: string, work: () => Promise<void>): Promise<void> {
    const turns = this.changes.get(name) ?? new Turns();
    this.changes.set(name, turns);
    try {
      await turns.take(async () => {
        if (this.state !== 'ready') throw new RunError(`the platform is ${this.state}`);
        await work();
      });
    } finally {
      if (turns.isIdle) this.changes.delete(name);
    }
  }

  private checkExists(name: string): void {
    if (!this.byName.has(name) && !this.damaged.has(name)) throw new UsageError(`no function is named ${name}`);
  }

  private checkClaim(name: string, tenant: string): void {
    const damage = this.damaged.get(name);
    if (damage !== undefined) throw new UsageError(`${name} cannot be read: ${damage}; undeploy it first`);
    const owner = this.byName.get(name)?.tenant ?? tenant;
    if (owner !== tenant) throw new UsageError(`${name} belongs to tenant ${owner}; undeploy it, or use another name`);
    const other = this.byTenant.get(tenant)?.name ?? name;
    if (other !== name)
      throw new UsageError(
        `tenant ${tenant} already has the function ${other}; deploy under that name, or undeploy it`,
      );
  }

  private add(hosted: HostedFunction): HostedFunction {
    this.byName.set(hosted.name, hosted);
    this.byTenant.set(hosted.tenant, hosted);
    return hosted;
  }

  private async remove(name: string): Promise<void> {
    const hosted = this.byName.get(name);
    await hosted?.close({ savesFlows: false });
    this.byName.delete(name);
    if (hosted) this.byTenant.delete(hosted.tenant);
    try {
      await this.options.folder.remove(name);
      this.damaged.delete(name);
    } catch (error) {
      const cause = `its files could not be removed: ${causeOf(error)}`;
      this.damaged.set(name, cause);
      throw new RunError(`${name} has stopped, but ${cause}`);
    }
  }

  private damagedStatus(name: string, cause: string): FunctionStatus {
    return {
      name,
      tenant: '',
      state: 'damaged',
      cause,
      revision: 0,
      deployedAt: '',
      limits: this.options.limits,
      traffic: { packetsIn: 0, bytesIn: 0, packetsOut: 0, bytesOut: 0, discards: {} },
      busyUs: 0,
      wakes: 0,
      crashes: 0,
      droppedLogLines: 0,
      figures: null,
    };
  }
}
