import type { Summary } from '@snf/core';
import { counted, formatCount, table } from '@snf/report/format';
import { formatBytes, formatDuration } from '@snf/runtime/internal/quantity';

/** `3 dropped, 1 lost`, without the counts that are zero. */
export function nonZero(counts: Readonly<Record<string, number>>): string[] {
  return Object.entries(counts).flatMap(([name, count]) => (count > 0 ? [`${formatCount(count)} ${name}`] : []));
}

/** What became of the packets and the ticks. A row without text is not to be shown. */
export function packetRows(summary: Pick<Summary, 'packets' | 'unsent' | 'counters' | 'ticks'>): string[][] {
  const { packets, unsent, counters, ticks } = summary;
  const { sent, dropped, refused, nfErrors, lost } = packets;
  const others = nonZero({ sent, dropped, refused, 'failed in an NF': nfErrors, lost });
  return [
    ['Packets', [`${formatCount(packets.in)} in`, `${formatCount(packets.out)} out`, ...others].join(', ')],
    ['Causes', nonZero(packets.causes).join(', ')],
    ['Unsent', nonZero(unsent).join(', ')],
    // An NF may take a name from the traffic, which must not steer the terminal.
    ['Counters', nonZero(counters).join(', ').replace(/\p{C}/gu, '?')],
    ['Ticks', nonZero(ticks).join(', ')],
  ];
}

function twoDecimals(value: number): number {
  return Number(value.toFixed(2));
}

function latencyLine({ latencyUs }: Summary): string {
  if (!latencyUs) return '';
  const { p50, p75, p99, kind } = latencyUs;
  return `p50 ${formatDuration(p50)}, p75 ${formatDuration(p75)}, p99 ${formatDuration(p99)} (${kind})`;
}

function costLine({ costs, usage }: Summary): string {
  const seen = costs?.filter((_, index) => usage[index].packets > 0) ?? [];
  const each = seen.map(({ nf, packetUs }) => `${nf} ${formatDuration(packetUs)}`);
  return each.length === 0 ? '' : `${each.join(', ')} for a packet`;
}

function timeLine({ seconds, packets, engine }: Summary): string {
  const speed = seconds.processing > 0 ? `, at ${formatCount(packets.in / seconds.processing)} packets/s` : '';
  return `${formatDuration(seconds.total * 1e6)}; ${formatDuration(seconds.processing * 1e6)} processing${speed} (${engine})`;
}

export function formatSummary(summary: Summary): string {
  const { bytes, units, state, bypassed } = summary;
  const rows: string[][] = [
    ...packetRows(summary),
    ['Bypassed', nonZero({ 'not IP': bypassed.nonIp, malformed: bypassed.malformed }).join(', ')],
    ['Bytes', `${formatBytes(bytes.in)} in, ${formatBytes(bytes.out)} out`],
    ['Flows', `${formatCount(summary.flows)}, in ${counted(summary.flowlets, 'flowlet')}`],
    ['Evicted', summary.flowsEvicted > 0 ? `${counted(summary.flowsEvicted, 'unanswered flow')}, at flows.max` : ''],
    ['Chain', summary.usage.map((use) => `${use.nf} (${counted(use.packets, 'packet')})`).join(', ') || 'no NF'],
    ['Cost', costLine(summary)],
    ['Units', `peak ${units.peak}, mean ${twoDecimals(units.mean)}, ideal ${twoDecimals(units.ideal)}`],
    [
      'State',
      `${counted(state.moves, 'move')}: ${formatCount(state.ready)} ready, ${formatCount(state.pulled)} pulled`,
    ],
    ['Latency', latencyLine(summary)],
    ...summary.recoveries.map(({ role, detectUs, restoreUs, replayed }) => [
      'Recovery',
      `${role}: detected in ${formatDuration(detectUs)}, restored in ${formatDuration(restoreUs)}, ${counted(replayed, 'packet')} replayed`,
    ]),
    ['Time', timeLine(summary)],
  ];
  return table(rows.filter(([, text]) => text !== ''));
}
