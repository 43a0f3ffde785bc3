import { UsageError } from '@snf/host';
import { formatCount, table } from '@snf/report/format';
import { formatBytes, formatDuration, formatRate } from '@snf/runtime/internal/quantity';
import type { ConfigFlags } from '../config/plan.ts';
import { fractionRead, openInput } from '../run/open-input.ts';
import { claimStdout } from '../run/sink.ts';
import { type Survey, survey } from '../run/survey.ts';
import { ProgressBar } from '../run/terminal/progress-bar.ts';
import { print, printWarning } from '../run/terminal/streams.ts';
import { nonZero } from '../run/terminal/summary.ts';
import { prepare } from './prepare.ts';

function formatSurvey({
  packets,
  bytes,
  bypassed,
  flows,
  flowlets,
  rateBps,
  packetsPerSecond,
  ...rest
}: Survey): string {
  const flowless = nonZero({ 'not IP': bypassed.nonIp, malformed: bypassed.malformed, refused: packets.refused });
  const rate = (kind: 'mean' | 'peak'): string =>
    `${formatRate(rateBps[kind])}, ${formatCount(packetsPerSecond[kind])} packets/s`;
  return table([
    ['Packets', `${formatCount(packets.in)}${flowless.length > 0 ? ` (${flowless.join(', ')})` : ''}`],
    ['Bytes', `${formatBytes(bytes.in)} on the wire, ${formatBytes(bytes.captured)} captured`],
    ['Link', rest.linkTypes.join(', ') || 'none seen'],
    ['Flows', formatCount(flows)],
    ['Flowlets', `${formatCount(flowlets)}${flows > 0 ? ` (${(flowlets / flows).toFixed(1)} per flow)` : ''}`],
    ['Duration', formatDuration(rest.durationUs)],
    ['Mean rate', rate('mean')],
    ['Peak rate', `${rate('peak')} (over 100 ms)`],
  ]);
}

export async function inspect(captures: readonly string[], flags: ConfigFlags & { json?: boolean }): Promise<number> {
  claimStdout(flags);
  const { plan, chain } = await prepare(flags);
  const source = await openInput(captures);
  const bar = new ProgressBar();
  const { found, inputError, timeWarning } = await survey({ plan, chain, source }, (packets) =>
    bar.update(fractionRead(source), packets),
  );
  bar.clear();
  source.close();
  await print(flags.json ? `${JSON.stringify(found)}\n` : formatSurvey(found));
  if (timeWarning) printWarning(timeWarning);
  if (inputError) throw new UsageError(inputError.message);
  return 0;
}
