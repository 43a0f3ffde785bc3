import { freeTcpPort, Service } from '../../apps/testbed/system/support/lab-service.ts';
import { snfCommand } from '../peers/snf.ts';
import { Family } from '../scaling/processes.ts';
import { Crowd } from './crowd.ts';

const NAT: readonly string[] = ['--set', 'nf.nat.public=203.0.113.0/24', '--set', 'nf.nat.udpTimeout=3600s'];

export function flowCount(): number {
  const text = process.env.SNF_BENCH_FLOWS ?? '1000000';
  const flows = Number(text);
  if (Number.isInteger(flows) && flows >= 1 && flows <= 1e6) return flows;
  throw new Error(`SNF_BENCH_FLOWS must be a whole number from 1 to 1000000, not "${text}"`);
}

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}

/** A service with `nat` in its chain, and the crowd whose flows it has. */
export class Site {
  readonly crowd: Crowd;
  readonly #flags: readonly string[];
  #running: { readonly service: Service; readonly family: Family } | undefined;

  /** Calls `use` once all the flows are open. */
  static async with(flows: number, flags: readonly string[], use: (site: Site) => Promise<void>): Promise<void> {
    const site = new Site(await Crowd.open(flows), flags);
    try {
      await site.start();
      await site.service.ready();
      await site.crowd.openFlows();
      await use(site);
    } finally {
      await site.stop('SIGKILL');
      site.crowd.close();
    }
  }

  private constructor(crowd: Crowd, flags: readonly string[]) {
    this.crowd = crowd;
    this.#flags = flags;
  }

  get service(): Service {
    if (this.#running === undefined) throw new Error('the service is not running');
    return this.#running.service;
  }

  async start(): Promise<void> {
    const service = new Service(snfCommand('serve', ...this.#flags, ...NAT, ...this.crowd.flags), await freeTcpPort());
    this.#running = { service, family: new Family(service.program.child) };
  }

  async stop(signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    if (this.#running === undefined) return;
    const { service, family } = this.#running;
    this.#running = undefined;
    await service.program.stop(signal).finally(() => family.end());
    const { status, stderr } = await service.program.done;
    if (signal === 'SIGTERM' && status !== 0) throw new Error(`snf serve exited with ${status}\n${stderr}`);
  }

  /** Throws unless every flow is there, and a second of traffic finds its flows on their ports. */
  async check(): Promise<void> {
    const { crowd, service } = this;
    const { liveFlows } = await service.status();
    await crowd.load(1);
    if (liveFlows === crowd.flows && crowd.changedEnds === 0) return;
    const found = `${liveFlows} of ${crowd.flows} flows are left, and ${crowd.changedEnds} packets changed ports`;
    throw new Error(`${found}\n${service.program.stderr()}`);
  }
}
