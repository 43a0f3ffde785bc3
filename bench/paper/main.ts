// The experiments of the paper's evaluation. docs/evaluation.md discusses the results.
import { Argument, Command, InvalidArgumentError } from 'commander';
import { loadPlan } from '../../apps/testbed/src/config/load.ts';
import { benchControllers } from '../controllers.ts';
import { cases as packing } from '../micro/packing.ts';
import { runMicro } from '../micro.ts';
import { cluster } from './cluster.ts';
import { adversarial, allocation, provisioning } from './compute.ts';
import { corpus, deadline } from './deadline.ts';
import { ready, recovery, state } from './state.ts';
import { replicas, thresholds } from './sweeps.ts';
import { paper } from './table.ts';

const DEFAULT_SCALE: number = 0.2;
/** Below this, a quarter of the scale leaves no whole epoch after the warm-up. */
const MIN_SCALE: number = 0.1;

type Experiment = (scale: number) => Promise<void> | void;

/** For an experiment of many runs. */
function halved(experiment: Experiment): Experiment {
  return (scale) => experiment(scale / 2);
}

const EXPERIMENTS: Readonly<Record<string, Experiment>> = {
  allocation,
  provisioning,
  state: halved(state),
  ready: halved(ready),
  adversarial: halved(adversarial),
  recovery,
  async controllers(): Promise<void> {
    const { written } = await loadPlan({ sets: [], base: { nf: 'nat' } });
    console.log(`\nWith the default assigner, ${JSON.stringify(written.assigner)}:`);
    await benchControllers();
    paper('93.5 Gbps, with plots but no numbers.');
  },
  thresholds: halved(thresholds),
  replicas: halved(replicas),
  assignment: () => runMicro({ '\nAssignment (measured)': packing }),
  deadline: halved(deadline),
  corpus: halved(halved(corpus)),
  cluster,
};

function parseScale(text: string): number {
  const scale = Number(text);
  if (scale >= MIN_SCALE && scale <= 1) return scale;
  throw new InvalidArgumentError(`It must be a number from ${MIN_SCALE} to 1.`);
}

const command: Command = new Command('npm run bench:paper --')
  .addArgument(new Argument('[experiments...]', 'default: all').choices(Object.keys(EXPERIMENTS)))
  .option('--scale <share>', "the share of the paper's 6.4M packets and 199k flows", parseScale, DEFAULT_SCALE)
  .parse();

for (const name of command.args.length > 0 ? command.args : Object.keys(EXPERIMENTS)) {
  await EXPERIMENTS[name](command.opts<{ scale: number }>().scale);
}
const { user, system }: NodeJS.CpuUsage = process.cpuUsage();
console.log(`\n${Math.round((user + system) / 1e6)} s of CPU time`);
