import { causeOf, within } from '@snf/host';
import type { Log } from '@snf/service';
import type { Plan } from '../config/plan.ts';
import type { Service } from './service.ts';

/** An NF's module may await what never comes. A `setup` that never returns has a shorter limit of its own. */
const LOAD_TIMEOUT_MS: number = 60_000;

type Reloadable = Pick<Service, 'reload' | 'noteFailedReload'>;

/** Reloads one at a time. Requests that come during a reload, or before the start, make one more after it. */
export class Reloader {
  private readonly load: () => Promise<Plan>;
  private readonly log: Log;
  private readonly stopping: AbortController = new AbortController();
  private service: Reloadable | undefined;
  private isWanted: boolean = false;
  private isBusy: boolean = false;
  private applying: Promise<void> | undefined;

  constructor(load: () => Promise<Plan>, log: Log) {
    this.load = load;
    this.log = log;
  }

  request(): void {
    this.isWanted = true;
    void this.work();
  }

  start(service: Reloadable): void {
    this.service = service;
    void this.work();
  }

  /** Gives up a reload whose units have not taken over yet, and begins no other. */
  async stop(): Promise<void> {
    this.service = undefined;
    this.stopping.abort();
    await this.applying?.catch(() => {});
  }

  private async work(): Promise<void> {
    if (this.isBusy) return;
    this.isBusy = true;
    while (this.isWanted && this.service) {
      this.isWanted = false;
      await this.reload(this.service).catch((error) =>
        this.log.error({ cause: causeOf(error) }, 'reload failed; the old version keeps running'),
      );
    }
    this.isBusy = false;
  }

  private async reload(service: Reloadable): Promise<void> {
    const plan = await within(LOAD_TIMEOUT_MS, this.load()).catch((error) => {
      service.noteFailedReload();
      throw error;
    });
    if (!this.service) return;
    this.applying = service.reload(plan, this.stopping.signal);
    await this.applying;
    this.log.info({ nfs: plan.nfs.map(({ name }) => name) }, 'reloaded');
  }
}
