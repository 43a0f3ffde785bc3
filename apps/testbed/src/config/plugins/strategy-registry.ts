import {
  ewmaEstimator,
  flowDetector,
  lastEstimator,
  meanEstimator,
  packetDetector,
  timeoutDetector,
  timeoutSizeDetector,
} from '@snf/flowlet';
import {
  backlogMeter,
  deadlineAssigner,
  drainWindowMeter,
  firstFitAssigner,
  leastLoadedAssigner,
  roundRobinAssigner,
  smartFlowAssigner,
  weightedAssigner,
} from '@snf/packing';
import {
  broadcastReplicator,
  firstKReplicator,
  leastLoadedReplicator,
  weightedRandomReplicator,
} from '@snf/replication';
import type { OptionSchema, OptionSpec, OptionValues } from '@snf/runtime';
import { nearestName } from '@snf/runtime/internal/config';
import type { Strategies } from '../plan.ts';

export type Slot = keyof Strategies;
export type StrategyOf<S extends Slot> = ReturnType<Strategies[S]>;

export interface StrategyContext {
  readonly seed: number;
  /** The detector's timeout. Infinity when it has none, and for the detector itself. */
  readonly flowletTimeoutUs: number;
}

export interface StrategyDefinition<Strategy> {
  readonly name: string;
  readonly description?: string;
  /** Without a schema the options are passed as they were written. */
  readonly options?: OptionSchema;
  create(options: Record<string, unknown>, context: StrategyContext): Strategy;
}

function builtin<const Schema extends OptionSchema, Strategy>(
  name: string,
  description: string,
  options: Schema,
  create: (options: OptionValues<Schema>, context: StrategyContext) => Strategy,
): StrategyDefinition<Strategy> {
  return { name, description, options, create: (values, context) => create(values as OptionValues<Schema>, context) };
}

const TIMEOUT = {
  type: 'duration',
  default: '500us',
  description: 'A longer gap starts a flowlet.',
} as const satisfies OptionSpec;

const WINDOW = {
  buckets: { type: 'integer', default: 200, min: 1, max: 1_000_000, description: 'Buckets in the window.' },
  bucket: { type: 'duration', default: '500us', min: 1, description: 'The length of one bucket.' },
} as const satisfies OptionSchema;

const K = {
  k: { type: 'integer', default: 3, min: 1, description: 'Units that get a replica.' },
} as const satisfies OptionSchema;

export const SLOTS: readonly Slot[] = ['detector', 'estimator', 'loadMeter', 'assigner', 'replicator'];

/** The first strategy of each slot is its default. */
export const BUILTIN_STRATEGIES: { readonly [S in Slot]: readonly StrategyDefinition<StrategyOf<S>>[] } = {
  detector: [
    builtin(
      'timeout-size',
      'A flowlet ends at a gap, or when it is full.',
      {
        timeout: TIMEOUT,
        size: { type: 'size', default: '15KB', min: 1, description: 'The most bytes in a flowlet.' },
      },
      ({ timeout, size }) => timeoutSizeDetector({ timeoutUs: timeout, sizeBytes: size }),
    ),
    builtin('timeout', 'A flowlet ends at a gap.', { timeout: TIMEOUT }, ({ timeout }) =>
      timeoutDetector({ timeoutUs: timeout }),
    ),
    builtin('flow', 'Each flow is one flowlet.', {}, () => flowDetector()),
    builtin('packet', 'Each packet is one flowlet.', {}, () => packetDetector()),
  ],
  estimator: [
    builtin(
      'ewma',
      "A moving average of the rates of the flow's flowlets.",
      { delta: { type: 'number', default: 0.5, min: 0, max: 1, description: 'The weight of the latest rate.' } },
      ({ delta }) => ewmaEstimator({ delta }),
    ),
    builtin('mean', "The mean rate of the flow's flowlets.", {}, () => meanEstimator()),
    builtin('last', "The rate of the flow's last flowlet.", {}, () => lastEstimator()),
  ],
  loadMeter: [
    builtin(
      'backlog',
      'The drain rate, plus the rate that would clear the queue within the horizon.',
      {
        ...WINDOW,
        horizon: {
          type: 'duration',
          optional: true,
          min: 1,
          description: "Unset: the detector's timeout, or else 500us.",
        },
      },
      ({ buckets, bucket, horizon }, { flowletTimeoutUs }) => {
        const hasTimeout = flowletTimeoutUs > 0 && Number.isFinite(flowletTimeoutUs);
        return backlogMeter({ buckets, bucketUs: bucket, horizonUs: horizon ?? (hasTimeout ? flowletTimeoutUs : 500) });
      },
    ),
    builtin('drain-window', 'The rate at which the unit drained over the window.', WINDOW, ({ buckets, bucket }) =>
      drainWindowMeter({ buckets, bucketUs: bucket }),
    ),
  ],
  assigner: [
    builtin(
      'deadline',
      'The lowest unit that will start the flowlet soon, counting its backlog and the wait for state.',
      {
        budget: { type: 'duration', default: '400us', min: 1, description: 'A longer wait at all units adds one.' },
        transfer: { type: 'duration', default: '130us', description: 'How long state takes to reach a unit.' },
      },
      ({ budget, transfer }) => deadlineAssigner({ budgetUs: budget, transferUs: transfer }),
    ),
    builtin(
      'weighted',
      'Of the units with room, the highest utilization + alpha x (has the state).',
      { alpha: { type: 'number', default: 0.25, min: 0, max: 1, description: 'What having the state is worth.' } },
      ({ alpha }) => weightedAssigner({ alpha }),
    ),
    builtin(
      'smart-flow',
      'Flows stay put, and may be moved once per interval. Meant for detector: packet.',
      { interval: { type: 'duration', default: '100ms', min: 1, description: 'How often flows may be moved.' } },
      ({ interval }) => smartFlowAssigner({ intervalUs: interval }),
    ),
    builtin('first-fit', 'The first unit with room.', {}, () => firstFitAssigner()),
    builtin('least-loaded', 'The unit with the lowest utilization.', {}, () => leastLoadedAssigner()),
    builtin('round-robin', 'Each unit in turn.', {}, () => roundRobinAssigner()),
  ],
  replicator: [
    builtin('weighted-random', 'K units at random, each with the weight 1 / rank.', K, ({ k }, { seed }) =>
      weightedRandomReplicator({ k, seed }),
    ),
    builtin('first-k', 'The first K units.', K, ({ k }) => firstKReplicator({ k })),
    builtin('least-loaded', 'The K units with the lowest utilization.', K, ({ k }) => leastLoadedReplicator({ k })),
    builtin('broadcast', 'Every unit.', {}, () => broadcastReplicator()),
  ],
};

/** A misspelt name counts for half, so that its error comes from the strategy that can suggest the right one. */
function likeness(given: readonly string[], { options = {} }: StrategyDefinition<unknown>): number {
  const known = Object.keys(options);
  return given.reduce((sum, name) => sum + (known.includes(name) ? 1 : nearestName(name, known) ? 0.5 : 0), 0);
}

/**
 * The built-in that options without a name are meant for: the first that has the most of them. A config thus keeps
 * its meaning when a slot's default changes.
 */
export function impliedStrategy(slot: Slot, optionNames: readonly string[]): string {
  const builtins = BUILTIN_STRATEGIES[slot];
  const scores = builtins.map((definition) => likeness(optionNames, definition));
  return builtins[scores.indexOf(Math.max(...scores))].name;
}
