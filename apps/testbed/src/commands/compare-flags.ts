import { parseCount, parseRateBps } from '@snf/runtime/internal';
import { type Command, Option } from 'commander';
import { CAPTURES_HELP, examples, parseKill, parseSpeed, parsing, repeatable, withConfigFlags } from './flags.ts';

const EXAMPLES: string = examples(
  'snf compare --vary assigner=weighted,first-fit,round-robin',
  'snf compare trace.pcap --vary replicator.k=1,3,9 --seeds 5 --report out.html',
  'snf compare trace.pcap --rate 5Gbps --overlay --vary stateTransfer=proactive,reactive --csv out.csv',
);

export function addCompare(program: Command, exit: (status: number) => void): void {
  withConfigFlags(program.command('compare'))
    .description('run several configs over the same traffic, and show them side by side')
    .argument('[CAPTURE...]', `${CAPTURES_HELP}; none generates a workload`)
    .option('--vary <KEY=A,B,C>', 'one run for each value (repeatable: every combination)', repeatable(String))
    .option('--seeds <N>', 'run each config with N seeds, for a mean and a range (default: 1)', parsing(parseCount))
    .addOption(
      new Option('--engine <NAME>', 'the simulator, real processes, or one process')
        .choices(['sim', 'cluster', 'inline'])
        .default('sim'),
    )
    .option('--speed <N>', 'pace the capture at N times its recorded speed', parsing(parseSpeed))
    .option('--rate <RATE>', 'pace the capture so that its mean rate is this', parsing(parseRateBps))
    .option('--overlay', 'reach --rate by laying copies of the capture over each other')
    .option('--kill <ROLE@N>', 'kill a busy unit or logger after N packets (repeatable)', repeatable(parseKill))
    .option('--report <FILE>', 'write one self-contained HTML page')
    .option('--csv <FILE>', 'write the table as CSV; - is standard output')
    .option('--json', 'print every run and the table as JSON')
    .addHelpText('after', EXAMPLES)
    .action(async (captures, flags) => exit(await (await import('./compare.ts')).compare(captures, flags)));
}
