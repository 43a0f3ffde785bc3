import { existsSync } from 'node:fs';
import { sourceOf } from '@snf/capture/internal';
import type { CaptureSource } from '@snf/capture/node';
import { UsageError } from '@snf/host';
import { counted, table } from '@snf/report/format';
import type { Chain } from '@snf/runtime/internal';
import { watchChance } from '../check/chance.ts';
import { compareRuns, type Finding } from '../check/compare-runs.ts';
import type { Difference } from '../check/difference.ts';
import { sampleTraffic } from '../check/sample-traffic.ts';
import type { ConfigFlags } from '../config/plan.ts';
import { fractionRead, openInput } from '../run/open-input.ts';
import { claimStdout } from '../run/sink.ts';
import { ProgressBar } from '../run/terminal/progress-bar.ts';
import { print, printError, printWarning } from '../run/terminal/streams.ts';
import { prepare } from './prepare.ts';

const STARTER_CONFIG: string = 'snf.yaml';

const CAUSES: Readonly<Record<Difference['cause'], string>> = {
  'hidden-state':
    "state outside ctx (a module variable, a global or a change to ctx.config), since two inline runs agree. Keep a flow's state with ctx.put, and hand what crosses flows to processShared with ctx.share.",
  random: 'Math.random. Use ctx.random().',
  clock: 'the wall clock. Use ctx.nowUs.',
  chance:
    'Math.random, the wall clock or another outside input, perhaps read in setup or on loading, since two inline runs differ. Use ctx.random() and ctx.nowUs.',
};

const PLACES: Readonly<Record<Difference['in'], string>> = {
  processPacket: 'at packet',
  tickFlow: 'in tickFlow, after packet',
  endFlow: 'at the end of a flow, after packet',
  processShared: 'in processShared, at packet',
};

const ASPECTS: Readonly<Partial<Record<Difference['what'], string>>> = { sent: 'sent packets', shared: 'shared state' };

function formatDifference({ packet, flow, what, run, expected, actual, cause, in: member }: Difference): string {
  const rows = [
    ['flow', flow],
    ['inline', expected],
    [run === 'moved' ? 'state moved' : 'inline again', actual],
  ];
  return `Different ${ASPECTS[what] ?? what} ${PLACES[member]} ${packet}\n${table(rows, '  ')}Likely cause: ${CAUSES[cause]}\n`;
}

function formatBadChecksum({ packet, flow }: NonNullable<Finding['badChecksum']>): string {
  const cause =
    'a checksum that the NF wrote itself, or left stale in what it gave to packet.replace. Set it to 0 there, and it is filled in.';
  return `Packet ${packet} came with right checksums and leaves with wrong ones\n${table([['flow', flow]], '  ')}Likely cause: ${cause}\n`;
}

function formatFinding({ same, packets, flows, moves, difference, badChecksum }: Finding): string {
  if (difference) return formatDifference(difference) + (badChecksum ? formatBadChecksum(badChecksum) : '');
  if (badChecksum) return formatBadChecksum(badChecksum);
  const counts = `${counted(packets.in, 'packet')}, ${counted(flows, 'flow')}, ${counted(moves, 'move')}`;
  return same ? `Same result when state moves after every packet (${counts}).\n` : '';
}

async function openSource(captures: readonly string[], chain: Chain, seed: number): Promise<CaptureSource> {
  if (captures.length > 0) return openInput(captures);
  return sourceOf('the workload', sampleTraffic(chain, seed));
}

export async function check(captures: readonly string[], flags: ConfigFlags & { json?: boolean }): Promise<number> {
  claimStdout(flags);
  const watch = watchChance(0);
  // With no chain named, a starter's folder has the one that is meant.
  const usesStarter = flags.nf === undefined && flags.config === undefined && existsSync(STARTER_CONFIG);
  const { plan, chain } = await prepare(usesStarter ? { ...flags, config: STARTER_CONFIG } : flags);
  if (plan.nfs.length === 0) throw new UsageError('there is no NF to check; name one with --nf or -c');
  const source = await openSource(captures, chain, plan.seed);
  const bar = new ProgressBar();
  const { found, inputError, timeWarning } = await compareRuns({ plan, chain, source, watch }, (packets) =>
    bar.update(fractionRead(source), packets),
  ).finally(() => {
    bar.clear();
    source.close();
  });
  await print(flags.json ? `${JSON.stringify(found)}\n` : formatFinding(found));
  if (found.nfError) printError(found.nfError);
  if (timeWarning) printWarning(timeWarning);
  if (inputError) throw new UsageError(inputError.message);
  if (found.same && found.moves === 0) printWarning('no flow has a second packet, so no state moved');
  if (found.same && found.ticks === 0 && chain.tickers.length > 0)
    printWarning('no flow lives until its first tick, so tickFlow was not checked');
  return found.same ? 0 : 1;
}
