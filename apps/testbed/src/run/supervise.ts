import { fileURLToPath } from 'node:url';
import { LocalLauncher, Supervisor, type SupervisorOptions } from '@snf/host/supervision';
import type { NfSpec, Plan } from '../config/plan.ts';
import { maySpeakTls } from '../config/plugins/may-speak-tls.ts';

/** The bundle puts all of its files in one folder. */
export const WORKER_PATH: string = fileURLToPath(new URL('./worker.js', import.meta.url));
const LOGGER_PATH: string = fileURLToPath(new URL('./logger.js', import.meta.url));

/** All that another process needs to load a plan's chain. */
export interface ChainSpec {
  readonly nfs: readonly NfSpec[];
  /** What a controller loads in their place. */
  readonly outline?: readonly NfSpec[];
  readonly seed: number;
  readonly maxStateBytes: number;
  readonly runsPackets?: boolean;
  readonly isMirror?: boolean | undefined;
}

interface Options extends Omit<SupervisorOptions, 'limits' | 'chain' | 'createLauncher'> {
  readonly plan: Plan;
  readonly isPaced: boolean;
  /** A capture's do not, since its packets are admitted in this process. */
  readonly controllersRunNfs?: boolean;
  /** By default the processes are children of this one. */
  readonly createLauncher?: SupervisorOptions['createLauncher'];
}

export function chainSpecOf({ nfs, seed, flows, isMirror }: Plan): ChainSpec {
  return { nfs, seed, isMirror, maxStateBytes: flows.maxStateBytes };
}

export function createSupervisor({
  plan,
  isPaced,
  controllersRunNfs = true,
  createLauncher,
  ...options
}: Options): Supervisor {
  // A controller of live traffic loads the chain of every later reload too.
  const speaksTls = (role: string, chain: ChainSpec): boolean =>
    role === 'unit'
      ? options.store !== undefined || chain.nfs.some(maySpeakTls)
      : role === 'controller' && controllersRunNfs;
  createLauncher ??= (listener) => new LocalLauncher({ workerPath: WORKER_PATH, loggerPath: LOGGER_PATH }, listener);
  return new Supervisor({
    ...options,
    isPaced,
    limits: plan.units,
    chain: chainSpecOf(plan),
    createLauncher,
    speaksTls,
  });
}
