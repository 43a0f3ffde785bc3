import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { causeOf } from '@snf/host';
import type { FunctionFigures, FunctionPackage } from '@snf/platform';
import type { StartOrder } from '@snf/platform/sandbox/protocol';
import type { Ingress } from '@snf/ports';
import type { ServiceOutputs } from '@snf/service';
import { StateFolder } from '@snf/service/state';
import type { Plan } from '../config/plan.ts';
import { loadChain } from '../config/plugins/load-chain.ts';
import { LocalService } from '../serve/local-service.ts';
import { tryChainAside } from '../serve/reload/chain-thread.ts';
import { nameOf } from '../serve/service.ts';
import { functionPlan } from './function-plan.ts';

/** By then the packet that woke the function has passed. */
const STANDBY_AFTER_MS: number = 1000;
/** Faults of the machine, and a later release's format: the saved flows may well be whole. */
const NO_DAMAGE: RegExp = /a newer snf|is locked|no space left|quota|read-only|\bE(IO|MFILE|NFILE|NOMEM)\b/;

/** One function: a service on the platform's port, with its flows in a state folder. */
export class FunctionService {
  private readonly order: StartOrder;
  private readonly plan: Plan;
  private readonly outputs: ServiceOutputs;
  private running: { readonly service: LocalService; readonly folder: StateFolder } | undefined = undefined;
  /** Reloads and the sleep take turns. */
  private turn: Promise<unknown> = Promise.resolve();

  static async load(order: StartOrder, outputs: ServiceOutputs): Promise<FunctionService> {
    return new FunctionService(order, await functionPlan(order.package, order, loadChain, outputs.log), outputs);
  }

  private constructor(order: StartOrder, plan: Plan, outputs: ServiceOutputs) {
    this.order = order;
    this.plan = plan;
    this.outputs = outputs;
  }

  private get service(): LocalService {
    if (this.running === undefined) throw new Error('the function has not started');
    return this.running.service;
  }

  async serve(onFailure: (error: unknown) => void): Promise<void> {
    const { plan, outputs } = this;
    const { portSocket: path, tenant, isMirror } = this.order;
    const ingress: Ingress = { kind: 'platform', path, tenant, isMirror };
    const folder = await this.openFolder(ingress);
    const service = new LocalService({ plan, ingresses: [ingress], folder, outputs }, STANDBY_AFTER_MS);
    this.running = { service, folder };
    await service.start();
    service.failed.catch(onFailure);
  }

  reload(text: FunctionPackage): Promise<void> {
    const { log } = this.outputs;
    return this.inTurn(async () => {
      const plan = await functionPlan(text, this.order, tryChainAside, log);
      await this.service.reload(plan);
      log.info({ nfs: plan.nfs.map(({ name }) => name) }, 'reloaded');
      const settings = Object.keys(plan.written).filter(
        (key) => key !== 'nf' && !isDeepStrictEqual(plan.written[key], this.plan.written[key]),
      );
      if (settings.length > 0)
        log.warn({ settings }, 'a reload changes only NFs; these settings apply from the next wake');
    });
  }

  async figures(): Promise<FunctionFigures> {
    const { units, liveFlows } = await this.service.status(0);
    return { units: units.length, liveFlows };
  }

  sleep(): Promise<void> {
    return this.inTurn(() => this.service.drain().finally(() => this.running?.folder.close()));
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.turn.then(work);
    this.turn = done.catch(() => {});
    return done;
  }

  /** Nobody can repair a function's folder by hand, so one that is damaged is emptied. */
  private async openFolder(ingress: Ingress): Promise<StateFolder> {
    const { stateFolder } = this.order;
    const { log } = this.outputs;
    // Flows beyond a lowered flows.max are refused one by one, which spares the others.
    const options = {
      ingresses: [nameOf(ingress)],
      nfs: this.plan.nfs.map(({ name }) => name),
      maxFlows: Infinity,
      log,
    };
    try {
      return await StateFolder.open(stateFolder, options);
    } catch (error) {
      const cause = causeOf(error).replace(`--state ${stateFolder}: `, '');
      if (NO_DAMAGE.test(cause)) throw new Error(`its state folder cannot be used: ${cause}`);
      log.error({ cause }, 'the saved flows were given up');
      for (const name of await readdir(stateFolder)) await rm(join(stateFolder, name), { recursive: true });
      return StateFolder.open(stateFolder, options);
    }
  }
}
