import type { Pool, Reservation, Stage, Ticker } from '@snf/flows';
import type { FlowKey } from '@snf/packet';
import type { AnyState, Nf, SetupContext, SharedContext } from './api.ts';
import { markedHook } from './call-marks.ts';
import { messageOf, promiseProblem } from './failure.ts';
import { hashText } from './hash.ts';
import { describe } from './values.ts';

// biome-ignore lint/suspicious/noExplicitAny: the NFs of one chain each have their own options and config.
export type AnyNf = Nf<any, any, AnyState>;

export interface ChainLink {
  readonly name: string;
  readonly nf: AnyNf;
  /** Already validated. */
  readonly options: Record<string, unknown>;
}

/** An NF's part in the stage that follows the chain. */
export interface Sharer {
  readonly id: number;
  readonly name: string;
  readonly config: unknown;
  readonly timeoutUs: number;
  readonly evicts: boolean;
  process(value: unknown, ctx: SharedContext): unknown;
}

/** An NF that has been set up. */
export interface ReadyNf {
  readonly config: unknown;
  readonly stage: Stage | undefined;
  readonly ticker: Ticker | undefined;
  readonly sharer: Sharer | undefined;
}

const SHORTEST_TICK_US: number = 1000;
const DEFAULT_SHARED_TIMEOUT_US: number = 3_600_000_000;

/** An NF rejected its options, or cannot stand in this chain. */
export class NfSetupError extends Error {
  readonly nf: string;

  constructor(nf: string, cause: unknown) {
    super(`${nf}: ${messageOf(cause)}`, { cause });
    this.nf = nf;
  }
}

function stageIdOf(name: string): number {
  return hashText(name) & 0xffff;
}

/** State and translations are filed under hashes of the name, so two NFs must not share one. */
export function checkNames(links: readonly ChainLink[]): void {
  checkDistinct(links, hashText);
  checkDistinct(
    links.filter(({ nf }) => nf.translate !== undefined),
    stageIdOf,
  );
}

function checkDistinct(links: readonly ChainLink[], idOf: (name: string) => number): void {
  const owners = new Map<number, string>();
  for (const { name } of links) {
    const owner = owners.get(idOf(name));
    if (owner !== undefined) {
      throw new NfSetupError(name, `its name clashes with that of "${owner}" in the chain; give one another with "as"`);
    }
    owners.set(idOf(name), name);
  }
}

export function setUp(link: ChainLink, warnings: string[], site: Omit<SetupContext, 'warn'>): ReadyNf {
  const { name, nf, options } = link;
  const warn = (message: string): void => void warnings.push(`${name}: ${message}`);
  try {
    const config: unknown = nf.setup === undefined ? options : nf.setup(options, { ...site, warn });
    const problem = promiseProblem('setup', config);
    if (problem !== undefined) throw new TypeError(problem);
    return { config, stage: stageOf(link, config), ticker: tickerOf(link, config), sharer: sharerOf(link, config) };
  } catch (error) {
    throw new NfSetupError(name, error);
  }
}

function tickerOf({ name, nf }: ChainLink, config: unknown): Ticker | undefined {
  const everyUs: unknown = nf.tickEvery?.(config);
  if (everyUs === undefined || everyUs === Infinity) return undefined;
  if (typeof everyUs === 'number' && everyUs >= SHORTEST_TICK_US) return { id: hashText(name), everyUs };
  throw new RangeError(
    promiseProblem('tickEvery', everyUs) ??
      `tickEvery must return ${SHORTEST_TICK_US} or more microseconds, the shortest tick, not ${describe(everyUs)}`,
  );
}

function sharerOf({ name, nf }: ChainLink, config: unknown): Sharer | undefined {
  if (nf.processShared === undefined) return undefined;
  const timeoutUs: unknown = nf.sharedTimeout?.(config) ?? DEFAULT_SHARED_TIMEOUT_US;
  if (typeof timeoutUs !== 'number' || !(timeoutUs >= 0)) {
    throw new RangeError(
      promiseProblem('sharedTimeout', timeoutUs) ??
        `sharedTimeout must return a number of microseconds, not ${describe(timeoutUs)}`,
    );
  }
  return timeoutUs === 0
    ? undefined
    : {
        id: hashText(name),
        name,
        config,
        timeoutUs,
        evicts: nf.sharedEvicts === true,
        process: nf.processShared.bind(nf),
      };
}

function stageOf({ name, nf }: ChainLink, config: unknown): Stage | undefined {
  if (nf.translate === undefined) return undefined;
  const pools = nf.pools === undefined ? [] : nf.pools(config);
  if (!Array.isArray(pools)) throw new TypeError(`pools must return an array, not ${describe(pools)}`);
  pools.forEach(checkPool);
  const idleTimes = nf.idleTimes?.(config) ?? {};
  for (const [kind, timeUs] of Object.entries(idleTimes)) {
    if (timeUs !== undefined && !(typeof timeUs === 'number' && timeUs >= 0)) {
      throw new RangeError(`idleTimes: ${kind} must be a number of microseconds, not ${describe(timeUs)}`);
    }
  }
  const translate = (key: FlowKey, reservation: Reservation | undefined): FlowKey | undefined =>
    nf.translate?.(key, reservation, config);
  const keepsTranslation = (key: FlowKey, translated: FlowKey): boolean => {
    try {
      return nf.keepsTranslation?.(key, translated, config) !== false;
    } catch {
      // The flow is translated afresh, where a fault in the NF is reported.
      return false;
    }
  };
  const marked = pools.map((pool) => ({ ...pool, holder: markedHook((key: FlowKey) => pool.holder(key)) }));
  return {
    id: stageIdOf(name),
    pools: marked,
    idleTimes,
    translate: markedHook(translate),
    keepsTranslation: markedHook(keepsTranslation),
  };
}

function checkPool(pool: Pool): void {
  if (typeof pool?.holder !== 'function') throw new TypeError('a pool needs a holder function');
  const { addresses, firstPort, lastPort } = pool;
  if (!Array.isArray(addresses) || addresses.length === 0 || addresses.some((one) => typeof one === 'string')) {
    throw new TypeError('a pool needs one or more addresses, as parseAddress returns them');
  }
  const whole = Number.isInteger(firstPort) && Number.isInteger(lastPort);
  if (!whole || firstPort < 0 || firstPort > lastPort || lastPort > 0xffff) {
    throw new RangeError(`a pool's ports must ascend within 0-65535, and ${firstPort}-${lastPort} does not`);
  }
}
