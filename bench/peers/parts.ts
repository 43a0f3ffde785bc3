import { assignRow } from './assign.ts';
import { snfCounter } from './counter.ts';
import { ahoCorasick, hyperscan, snfIds } from './ids.ts';
import type { Workload } from './input.ts';
import { clusterRow, fastClick, snfNat, tcprewrite } from './nat.ts';
import { pcapParser, snfReader } from './read.ts';
import { type Row, speedRow } from './rows.ts';
import { onBase } from './snf.ts';

export interface Options {
  readonly packets: number;
  readonly rounds: number;
  readonly fastclick: string | undefined;
}

const PACKETS_PER_FLOW: number = 20;
/** ahocorasick would take minutes over the whole capture, so both sides get one that is this many times shorter. */
const AHO_CORASICK_DIVISOR: number = 40;

function mixed(packets: number): Workload {
  return { packets, flows: Math.ceil(packets / PACKETS_PER_FLOW) };
}

function small(packets: number, flows: number = mixed(packets).flows): Workload {
  return { packets, flows, sizeBytes: 64 };
}

function inline({ packets, fastclick }: Options): Row[] {
  return [small(packets), mixed(packets)].flatMap((workload) => {
    const hasTarget = workload.sizeBytes !== undefined;
    const ours = snfNat('inline', workload);
    return [
      speedRow(ours, tcprewrite(workload), hasTarget ? { atLeast: 2 } : undefined),
      speedRow(ours, fastClick(fastclick, workload), hasTarget ? { over: 1 } : undefined),
    ];
  });
}

function oneFlow({ packets }: Options): Row[] {
  const many = small(packets);
  const row = speedRow(snfNat('cluster', small(packets, 1)), snfNat('cluster', many), { atLeast: 0.5 });
  return [{ ...row, work: `${row.work}, one flow`, unit: `x on ${many.flows} flows` }];
}

function ids({ packets }: Options): Row[] {
  const share = mixed(Math.ceil(packets / AHO_CORASICK_DIVISOR));
  const shareRow = speedRow(snfIds(share), ahoCorasick(share));
  return [
    speedRow(snfIds(mixed(packets)), hyperscan(mixed(packets)), { atLeast: 0.6 }),
    { ...shareRow, work: `${shareRow.work}, only ${share.packets} packets` },
  ];
}

/** Ten times the packets in as many flows, so that start and warm-up count for little. */
function large({ packets }: Options): Row[] {
  const workload = small(10 * packets, small(packets).flows);
  return [
    speedRow(snfNat('inline', workload), tcprewrite(workload), { atLeast: 3 }),
    speedRow(snfNat('cluster', workload), tcprewrite(workload), { atLeast: 1.6 }),
  ].map((row) => ({ ...row, work: `${row.work}, ${workload.packets} packets` }));
}

function base({ packets }: Options): Row[] {
  const setups = ['inline', 'cluster'] as const;
  const jobs = setups.flatMap((setup) => [snfNat(setup, small(packets)), snfCounter(setup, small(packets))]);
  return jobs.map((job) => ({ ...speedRow(job, onBase(job), { atLeast: 1.5 }), unit: 'x the base' }));
}

function read({ packets }: Options): Row[] {
  return [small(packets), mixed(packets)].map((each) => speedRow(snfReader(each), pcapParser(each), { atLeast: 10 }));
}

function long({ packets }: Options): Row[] {
  const flows = Math.ceil(packets / 100);
  const jobs = [packets, Math.ceil(packets / 10)].map((count) => snfNat('cluster', small(count, flows)));
  const row = { work: `a capture ten times as long, ${flows} flows`, jobs };
  return [
    { ...row, unit: 'x the time', target: { atMost: 11 }, value: ([ten, one]) => ten.seconds / one.seconds },
    { ...row, unit: 'x the memory', target: { atMost: 1.2 }, value: ([ten, one]) => ten.peakBytes / one.peakBytes },
  ];
}

function memory({ packets }: Options): Row[] {
  const flows = Math.ceil(packets / 2);
  const jobs = [snfNat('cluster', small(packets, flows))];
  const work = `${flows} concurrent NAT flows, all processes`;
  return [{ work, unit: 'GB', target: { under: 1.5 }, jobs, value: ([run]) => run.peakBytes / 1e9 }];
}

function start(): Row[] {
  const jobs = [snfNat('defaults', small(100))];
  return [{ work: 'snf run on 100 packets', unit: 's', target: { under: 1 }, jobs, value: ([run]) => run.seconds }];
}

export const PARTS: Readonly<Record<string, (options: Options) => Row[]>> = {
  defaults: ({ packets }) => [speedRow(snfNat('defaults', small(packets)), tcprewrite(small(packets)))],
  cluster: ({ packets }) => [clusterRow(small(packets)), clusterRow(mixed(packets))],
  inline,
  large,
  base,
  'one-flow': oneFlow,
  ids,
  read,
  assign: ({ rounds }) => [assignRow('weighted', rounds), assignRow('deadline', rounds)],
  long,
  memory,
  start,
};
