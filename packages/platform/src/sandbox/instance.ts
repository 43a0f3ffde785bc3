import { fileURLToPath } from 'node:url';
import { causeOf, within } from '@snf/host';
import type { FunctionFigures, FunctionPackage, Instance, InstanceOptions } from '../types.ts';
import { Confined } from './confined.ts';
import type { Order } from './protocol.ts';
import { tidyStateFolder } from './state-folder.ts';

const LOAD_LIMIT_MS: number = 20_000;
const RESUME_LIMIT_MS: number = 60_000;
/** These two are longer than the limits that the service sets itself. */
const RELOAD_LIMIT_MS: number = 90_000;
const SLEEP_LIMIT_MS: number = 25_000;
const STATUS_LIMIT_MS: number = 1000;

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

class FunctionInstance implements Instance {
  readonly ready: Promise<void>;
  readonly exited: Promise<string>;

  private readonly options: InstanceOptions;
  private readonly launched: Promise<Confined>;
  private confined: Confined | undefined = undefined;
  private isServing: boolean = false;
  /** One at a time, so that questions do not pile up before a function that never answers. */
  private figures: Promise<FunctionFigures | undefined> | undefined = undefined;

  constructor(options: InstanceOptions, bundle: string) {
    this.options = options;
    this.launched = this.tidy().then(() => {
      this.confined = new Confined(options, bundle);
      return this.confined;
    });
    this.exited = this.launched.then(({ exited }) => exited, causeOf);
    this.ready = this.start().catch(async (error) => {
      await this.end(causeOf(error));
      throw error;
    });
    this.ready.catch(() => {});
  }

  async reload(next: FunctionPackage): Promise<void> {
    await this.ready;
    await this.ask({ type: 'reload', package: next }, RELOAD_LIMIT_MS, 'reload');
  }

  async status(): Promise<FunctionFigures | undefined> {
    if (!this.isServing) return undefined;
    this.figures ??= this.askFigures().finally(() => {
      this.figures = undefined;
    });
    return within(STATUS_LIMIT_MS, this.figures).catch(() => undefined);
  }

  async sleep(): Promise<void> {
    await this.ready;
    this.isServing = false;
    try {
      await this.ask({ type: 'sleep' }, SLEEP_LIMIT_MS, 'save its flows');
    } catch (error) {
      await this.end(causeOf(error));
      throw error;
    }
    await this.end('it went to sleep');
  }

  kill(): Promise<void> {
    return this.end('it was stopped');
  }

  busyUs(): number {
    return this.confined?.busyUs ?? 0;
  }

  private async tidy(): Promise<void> {
    const { stateFolder, limits, replacedLimits } = this.options;
    if (await tidyStateFolder(stateFolder, Math.max(limits.diskBytes, replacedLimits?.diskBytes ?? 0))) return;
    this.options.log({ level: 'error', msg: 'the saved flows were given up', cause: 'they are over the disk limit' });
  }

  private async start(): Promise<void> {
    const { package: text, tenant, isMirror, refusesTranslation, limits } = this.options;
    const confined = await this.launched;
    await within(LOAD_LIMIT_MS, confined.secure());
    const order: Order = {
      type: 'start',
      package: text,
      tenant,
      isMirror,
      refusesTranslation,
      units: limits.units,
      ...confined.paths,
    };
    await this.ask(order, LOAD_LIMIT_MS, 'load');
    await this.ask({ type: 'serve' }, RESUME_LIMIT_MS, 'start');
    this.isServing = true;
  }

  /** A function that does not answer in time is ended, so that it cannot do later what was taken as failed. */
  private async ask(order: Order, limitMs: number, task: string): Promise<void> {
    const confined = await this.launched;
    const timer = setTimeout(() => confined.end(`it did not ${task} within ${limitMs / 1000} s`), limitMs);
    await confined.channel.ask(order).finally(() => clearTimeout(timer));
  }

  private async askFigures(): Promise<FunctionFigures | undefined> {
    const { figures } = await (await this.launched).channel.ask({ type: 'status' });
    const { units, liveFlows } = (figures ?? {}) as Record<string, unknown>;
    if (!isCount(units) || !isCount(liveFlows)) return undefined;
    return { units: Math.min(units, this.options.limits.units), liveFlows };
  }

  private async end(cause: string): Promise<void> {
    this.isServing = false;
    (await this.launched.catch(() => undefined))?.end(cause);
    await this.exited;
  }
}

/** `bundle` is the folder of snf's built files, which is where this code runs from. */
export function startInstance(
  options: InstanceOptions,
  bundle: string = fileURLToPath(new URL('.', import.meta.url)),
): Instance {
  return new FunctionInstance(options, bundle);
}
