import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { type Options, PARTS } from './parts.ts';
import { runRows } from './rows.ts';

const TARGET_PACKETS: number = 2_000_000;
/** With fewer, the shortest capture of the IDS may hold no planted literal. */
const LEAST_PACKETS: number = 20_000;
const FACTORS: Readonly<Record<string, number>> = { '': 1, k: 1e3, M: 1e6 };

function countFrom(least: number): (text: string) => number {
  return (text) => {
    const match = /^(\d+(?:\.\d+)?)([kM]?)$/.exec(text);
    const count = match === null ? 0 : Math.round(Number(match[1]) * FACTORS[match[2]]);
    if (count < least) throw new InvalidArgumentError(`Give a count of at least ${least}; k and M multiply.`);
    return count;
  };
}

const command: Command = new Command('npm run bench:peers --')
  .description('Measures snf beside other tools, and against its targets.')
  .addArgument(new Argument('[parts...]', 'all by default').choices(Object.keys(PARTS)))
  .option('--packets <N>', 'packets in a capture; the flows scale with it', countFrom(LEAST_PACKETS), TARGET_PACKETS)
  .option('--rounds <N>', 'runs of each program', countFrom(1), 3)
  .option('--fastclick <PATH>', "FastClick's userlevel click program")
  .parse();
const options: Options = command.opts<Options>();
const names: string[] = command.args.length > 0 ? [...new Set(command.args)] : Object.keys(PARTS);

console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}; load ${loadavg()[0]}`);
const folder: string = mkdtempSync(join(tmpdir(), 'snf-peers-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
process.once('SIGINT', () => process.exit(130));
const isChecked: boolean = await runRows(
  names.flatMap((name) => PARTS[name](options)),
  options.rounds,
  folder,
);
if (options.packets !== TARGET_PACKETS) console.log('The targets are meant for --packets 2M.');
process.exitCode = isChecked ? 0 : 1;
