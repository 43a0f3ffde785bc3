// Every command's flags. A command's code is imported only when it runs.

import { formatEndpoint } from '@snf/packet/internal';
import { DEFAULT_LIMITS } from '@snf/platform/default-limits';
import { parseCount, parseDurationUs, parseRateBps, parseSizeBytes } from '@snf/runtime/internal/quantity';
import { DEFAULT_ADMIN } from '@snf/service';
import { Command, Option } from 'commander';
import manifest from '../../../../package.json' with { type: 'json' };
import { printError } from '../run/terminal/streams.ts';
import {
  CAPTURES_HELP,
  examples,
  parseEndpoint,
  parseKill,
  parseSpeed,
  parseTunnelEndpoint,
  parsing,
  repeatable,
  withConfigFlags,
} from './flags.ts';
import { withLimitFlags } from './limit-flags.ts';

type Exit = (status: number) => void;

function addRun(program: Command, exit: Exit): void {
  withConfigFlags(program.command('run'))
    .description('run a chain of NFs over a capture, or the demo')
    .argument('[CAPTURE...]', `${CAPTURES_HELP}; none runs the demo`)
    .addOption(
      new Option('--engine <NAME>', 'real processes, the simulator, or one process')
        .choices(['cluster', 'sim', 'inline'])
        .default('cluster'),
    )
    .option('--speed <N>', 'pace the capture at N times its recorded speed', parsing(parseSpeed))
    .option('-o, --output <FILE>', 'the released packets; - is standard output; .gz compresses')
    .option('--events <FILE>', 'what the NFs emitted, as JSON lines')
    .option('--eve <FILE>', 'the alerts of the ids, as EVE lines')
    .option('--report <FILE>', 'write one self-contained HTML page')
    .option('--kill <ROLE@N>', 'kill a busy unit or logger after N packets (repeatable)', repeatable(parseKill))
    .option('--json', 'print the summary as JSON')
    .addHelpText(
      'after',
      examples(
        'snf run',
        'snf run trace.pcap --nf nat --set nf.nat.inside=10.0.0.0/24 -o out.pcap',
        'snf run trace.pcap --nf ./my-nf.ts --events events.jsonl',
        'snf run trace.pcap -c snf.yaml --set assigner=round-robin --speed 1 --json',
      ),
    )
    .action(async (captures, flags) => exit(await (await import('./run.ts')).run(captures, flags)));
}

function addCompare(program: Command, exit: (status: number) => void): void {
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
    .addHelpText(
      'after',
      examples(
        'snf compare --vary assigner=weighted,first-fit,round-robin',
        'snf compare trace.pcap --vary replicator.k=1,3,9 --seeds 5 --report out.html',
        'snf compare trace.pcap --rate 5Gbps --overlay --vary stateTransfer=proactive,reactive --csv out.csv',
      ),
    )
    .action(async (captures, flags) => exit(await (await import('./compare.ts')).compare(captures, flags)));
}

const ADMIN_HELP: string = `/metrics, /healthz, /readyz and /status (default: ${formatEndpoint(DEFAULT_ADMIN)})`;

function addServe(program: Command, exit: Exit): void {
  withConfigFlags(program.command('serve'))
    .description('run a chain of NFs on live traffic; SIGHUP reloads, SIGTERM drains')
    .option('--vxlan <ADDR:PORT>', 'take VXLAN here (repeatable)', repeatable(parseTunnelEndpoint))
    .option('--geneve <ADDR:PORT>', 'take GENEVE here (repeatable)', repeatable(parseTunnelEndpoint))
    .option('--tun <NAME>', 'take IP packets from this TUN device, on Linux (repeatable)', repeatable(String))
    .option('--no-offloads', 'leave the checksum and segmentation offloads of TUN devices off')
    .option('--interface <NAME>', 'listen on this Linux interface, and send nothing (repeatable)', repeatable(String))
    .option('--peer <CIDR>', 'who may send tunnel packets (repeatable; required with a tunnel)', repeatable(String))
    .option('--mirror', 'the traffic is a copy: send nothing back')
    .option('--gwlb', 'answer GENEVE by the rules of AWS Gateway Load Balancer')
    .option('--state <DIR>', 'keep the flows in this folder, and resume from it')
    .option('--kubernetes', 'be the manager of the pods of the Helm chart')
    .option('--admin <ADDR:PORT>', ADMIN_HELP, parsing(parseEndpoint))
    .option('--events <FILE>', 'append what the NFs emit, as JSON lines; - is standard output')
    .option('--eve <FILE>', 'append the alerts of the ids, as EVE lines; - is standard output')
    .option('--usage <FILE>', 'append packets and bytes per tenant and NF, as JSON lines')
    .option('--json', 'print a summary as JSON at the end')
    .addHelpText(
      'after',
      examples(
        'snf serve -c snf.yaml --vxlan 192.0.2.2:4789 --peer 192.0.2.1 --usage usage.jsonl',
        'snf serve -c ids.yaml --vxlan 0.0.0.0:4789 --peer 10.0.0.0/8 --mirror --eve eve.json',
        'snf serve --nf ./my-nf.ts --tun snf0',
      ),
    )
    .action(async (flags) => exit(await (await import('./serve.ts')).serve(flags)));
}

function addPlatform(program: Command, exit: Exit): void {
  const command = program
    .command('platform')
    .description("serve many tenants' functions, each in a sandbox; SIGTERM drains")
    .argument('<DIR>', 'the folder of the functions, their flows and the bill, made if need be')
    .option('--vxlan <ADDR:PORT>', 'take VXLAN here (repeatable)', repeatable(parseTunnelEndpoint))
    .option('--geneve <ADDR:PORT>', 'take GENEVE here (repeatable)', repeatable(parseTunnelEndpoint))
    .option('--peer <CIDR>', 'who may send tunnel packets (repeatable; required)', repeatable(String))
    .option('--mirror', 'the traffic is a copy: send nothing back')
    .option('--gwlb', 'answer GENEVE by the rules of AWS Gateway Load Balancer')
    .option('--admin <ADDR:PORT>', ADMIN_HELP, parsing(parseEndpoint))
    .addOption(
      new Option('--sleep-after <TIME>', 'a function sleeps after so long without a packet')
        .argParser(parsing(parseDurationUs))
        .default(60e6, '60s'),
    )
    .option('--no-sandbox', 'run the functions with all the rights of this user');
  withLimitFlags(command, DEFAULT_LIMITS)
    .addHelpText(
      'after',
      examples(
        'snf platform ./edge --vxlan 192.0.2.2:4789 --peer 192.0.2.1',
        'snf platform ./edge --geneve 0.0.0.0:6081 --gwlb --peer 10.0.0.0/16 --sleep-after 600s --max-memory 2GiB',
      ),
    )
    .action(async (dir, flags) => exit(await (await import('./platform.ts')).platform(dir, flags)));
}

const PLATFORM_HELP: string = 'the folder of a running snf platform';

function addDeploy(program: Command, exit: Exit): void {
  const command = program
    .command('deploy')
    .description("put a tenant's function on a platform, or reload it there")
    .argument('<NAME>', "the function's name")
    .requiredOption('--tenant <ID>', 'whose traffic it takes: a VNI or an endpoint id')
    .requiredOption('--platform <DIR>', PLATFORM_HELP);
  withLimitFlags(withConfigFlags(command))
    .option('--project <DIR>', "the tenant's folder, which its imports cannot leave (default: that of each NF)")
    .addHelpText(
      'after',
      examples(
        'snf deploy guard --tenant 7 --nf ./guard.ts,nat --platform ./edge',
        'snf deploy watch --tenant 8 --nf ids --set nf.ids.rules=./rules --platform ./edge',
      ),
    )
    .action(async (name, flags) => exit(await (await import('./deploy.ts')).deploy(name, flags)));
}

function addUndeploy(program: Command, exit: Exit): void {
  program
    .command('undeploy')
    .description('remove a function from a platform, with its flows and its log')
    .argument('<NAME>', "the function's name")
    .requiredOption('--platform <DIR>', PLATFORM_HELP)
    .addHelpText('after', examples('snf undeploy guard --platform ./edge'))
    .action(async (name, flags) => exit(await (await import('./deploy.ts')).undeploy(name, flags)));
}

function addLogs(program: Command, exit: Exit): void {
  program
    .command('logs')
    .description("print a deployed function's events and log, as JSON lines")
    .argument('<NAME>', "the function's name")
    .requiredOption('--platform <DIR>', PLATFORM_HELP)
    .option('-f, --follow', 'go on printing as lines come')
    .option('--events', 'only what the NFs emitted, as snf run --events writes it')
    .addHelpText('after', examples('snf logs guard --platform ./edge', 'snf logs guard --platform ./edge --events -f'))
    .action(async (name, flags) => exit(await (await import('./logs.ts')).logs(name, flags)));
}

function addStatus(program: Command, exit: Exit): void {
  const admin = `the service's admin server (default: ${formatEndpoint(DEFAULT_ADMIN)})`;
  program
    .command('status')
    .description('show the units, load and largest flows of a running service, or the functions of a platform')
    .option('--admin <ADDR:PORT>', admin, parsing(parseEndpoint))
    .addOption(new Option('--platform <DIR>', PLATFORM_HELP).conflicts('admin'))
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples('snf status', 'snf status --admin 127.0.0.1:9464 --json', 'snf status --platform ./edge'),
    )
    .action(async (flags) => {
      if (flags.platform === undefined) exit(await (await import('./status.ts')).status(flags));
      else exit(await (await import('./platform-status.ts')).platformStatus(flags));
    });
}

function addInspect(program: Command, exit: Exit): void {
  withConfigFlags(program.command('inspect'))
    .description("count a capture's packets, flows and flowlets, and measure its rates")
    .argument('<CAPTURE...>', CAPTURES_HELP)
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples('snf inspect trace.pcap', 'snf inspect trace.pcap --set detector.timeout=2ms --json'),
    )
    .action(async (captures, flags) => exit(await (await import('./inspect.ts')).inspect(captures, flags)));
}

function addGen(program: Command, exit: Exit): void {
  program
    .command('gen')
    .description('write a seeded synthetic workload')
    .requiredOption('-o, --output <FILE>', 'the pcap file; - is standard output; .gz compresses')
    .option('--packets <N>', 'packets, such as 5000 or 2M (default: 100k)', parsing(parseCount))
    .option('--flows <N>', 'flows (default: one for every 32 packets)', parsing(parseCount))
    .option('--rate <RATE>', 'the mean rate on the wire (default: 1Gbps)', parsing(parseRateBps))
    .option('--size <BYTES>', 'the length of every frame (default: mixed)', (text: string) =>
      text === 'mixed' ? text : parsing(parseSizeBytes)(text),
    )
    .option('--seed <N>', 'the same seed gives the same file (default: 1)', parsing(parseCount))
    .addOption(
      new Option('--pattern <NAME>', 'heavy-tailed flows that send in bursts, or a random flow for each packet')
        .choices(['bursty', 'uniform'])
        .default('bursty'),
    )
    .addOption(
      new Option('--shape <NAME>', 'a constant rate, or one that rises and falls')
        .choices(['steady', 'wave'])
        .default('steady'),
    )
    .option('--json', 'print the summary as JSON')
    .addHelpText(
      'after',
      examples(
        'snf gen -o load.pcap --packets 2M --flows 100k --size 64',
        'snf gen -o - --rate 3Gbps --shape wave | snf run - --nf nat',
      ),
    )
    .action(async (flags) => exit(await (await import('./gen.ts')).gen(flags)));
}

function addCheck(program: Command, exit: Exit): void {
  withConfigFlags(program.command('check'))
    .description('tell whether a chain gives the same result when its state moves after every packet')
    .argument('[CAPTURE...]', `${CAPTURES_HELP}; none uses a small workload`)
    .option('--json', 'print JSON')
    .addHelpText('after', examples('snf check --nf ./my-nf.ts', 'snf check trace.pcap -c snf.yaml --json'))
    .action(async (captures, flags) => exit(await (await import('./check.ts')).check(captures, flags)));
}

function addInit(program: Command, exit: Exit): void {
  program
    .command('init')
    .description('write a starter NF with its test and config; files that exist are kept')
    .argument('[DIR]', 'the folder, made if need be', '.')
    .addHelpText('after', examples('snf init my-nf'))
    .action(async (folder) => exit(await (await import('./init.ts')).init(folder)));
}

function addList(program: Command, exit: Exit): void {
  program
    .command('list')
    .description('show the NFs, strategies and settings, with their options and defaults')
    .option('--json', 'print JSON')
    .addHelpText('after', examples('snf list', 'snf list --json'))
    .action(async (flags) => exit(await (await import('./list.ts')).list(flags)));
}

export function createProgram(exit: Exit): Command {
  const program = new Command('snf')
    .description('Runs stateful network functions on as few compute units as the traffic needs.')
    .version(manifest.version)
    .exitOverride()
    .configureOutput({ outputError: (text) => printError(text.replace(/^error: /, '')) })
    .addHelpText(
      'after',
      `${examples('snf run', 'snf run trace.pcap --nf nat -o out.pcap', 'snf inspect trace.pcap', 'snf run --help')}

Exit status: 0 done; 1 the run failed or lost something; 2 bad usage, config or input.`,
    );
  for (const add of [
    addRun,
    addCompare,
    addServe,
    addPlatform,
    addDeploy,
    addUndeploy,
    addLogs,
    addStatus,
    addInspect,
    addGen,
    addCheck,
    addInit,
    addList,
  ])
    add(program, exit);
  return program;
}
