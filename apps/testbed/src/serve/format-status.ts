import { bar, counted, formatCount, table } from '@snf/report/format';
import { formatBytes, formatDuration, formatRate } from '@snf/runtime/internal/quantity';
import { nonZero } from '../run/terminal/summary.ts';
import type { AdminStatus } from './admin-status.ts';
import type { LargeFlow, UnitLoad } from './report.ts';

const PROTOCOLS: Readonly<Record<number, string>> = { 1: 'icmp', 6: 'tcp', 17: 'udp', 58: 'icmpv6', 132: 'sctp' };

function overview(status: AdminStatus): string {
  const { counters, latencyUs, reloads } = status;
  const { packets, bytes } = counters;
  const { dropped, refused, nfErrors, lost } = packets;
  const missing = nonZero({ dropped, refused, 'failed in an NF': nfErrors, lost });
  const latency = Object.entries(latencyUs).map(([name, us]) => `${name} ${formatDuration(us)}`);
  const rows: string[][] = [
    ['Service', `${status.state}, up ${formatDuration(status.uptimeSeconds * 1e6)}`],
    ['Ingress', status.ingresses.join(', ')],
    ['Chain', status.nfs.join(', ') || 'no NF'],
    ['Packets', [`${formatCount(packets.in)} in`, `${formatCount(packets.out)} out`, ...missing].join(', ')],
    ['Causes', nonZero(packets.causes).join(', ')],
    ['Discards', nonZero(counters.discards).join(', ')],
    ['Bytes', `${formatBytes(bytes.in)} in, ${formatBytes(bytes.out)} out`],
    ['Flows', `${formatCount(status.liveFlows)} live, ${formatCount(counters.flows)} in all`],
    ['Latency', latencyUs.p99 > 0 ? `${latency.join(', ')} (measured)` : ''],
    ['Recoveries', nonZero(counters.recoveries).join(', ')],
    ['Reloads', nonZero(reloads).join(', ')],
    ['Events', nonZero({ ...status.events }).join(', ')],
    ['Usage', status.usageWaitingLines > 0 ? `${counted(status.usageWaitingLines, 'line')} cannot be written` : ''],
  ];
  return table(rows.filter(([, text]) => text !== ''));
}

function unitRow({ id, loadBps, capacityBps }: UnitLoad, { processes }: AdminStatus): string[] {
  const place = processes.find((each) => each.role === 'unit' && each.id === id)?.place ?? '-';
  return [String(id), place, bar(loadBps / capacityBps, 20), formatRate(loadBps), formatRate(capacityBps)];
}

function flowRow({ tenant, protocol, src, dst, packets, bytes, unit }: LargeFlow): string[] {
  const name = PROTOCOLS[protocol] ?? String(protocol);
  return [tenant, name, src, dst, formatCount(packets), formatBytes(bytes), String(unit ?? '-')];
}

function section(title: string, heads: string[], rows: string[][]): string {
  return `\n${title}\n${rows.length === 0 ? '  none\n' : table([heads, ...rows], '  ')}`;
}

export function formatStatus(status: AdminStatus): string {
  const units = status.units.map((unit) => unitRow(unit, status));
  const flowHeads = ['Tenant', 'Protocol', 'Source', 'Destination', 'Packets', 'Bytes', 'Unit'];
  return (
    overview(status) +
    section('Units', ['Unit', 'Process', '', 'Load', 'Capacity'], units) +
    section('Largest flows', flowHeads, status.largestFlows.map(flowRow))
  );
}
