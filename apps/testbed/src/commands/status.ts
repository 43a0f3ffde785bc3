import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { causeOf, RunError } from '@snf/host';
import { type Endpoint, formatEndpoint } from '@snf/packet/internal';
import { bar, counted, formatCount, formatShare, table } from '@snf/report/format';
import { formatBytes, formatDuration, formatRate } from '@snf/runtime/internal/quantity';
import type { LargeFlow, NfWork, UnitLoad } from '@snf/service';
import { DEFAULT_ADMIN } from '@snf/service';
import type { AdminStatus } from '@snf/service/admin';
import { print } from '../run/terminal/streams.ts';
import { nonZero, packetRows } from '../run/terminal/summary.ts';

const TIMEOUT_MS: number = 5000;
const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing listens there',
  ABORT_ERR: `no answer came within ${TIMEOUT_MS / 1000} s`,
};
const PROTOCOLS: Readonly<Record<number, string>> = { 1: 'icmp', 6: 'tcp', 17: 'udp', 58: 'icmpv6', 132: 'sctp' };

function overview(status: AdminStatus): string {
  const { counters, latencyUs, reloads } = status;
  const { bytes } = counters;
  const latency = Object.entries(latencyUs).map(([name, us]) => `${name} ${formatDuration(us)}`);
  const rows: string[][] = [
    ['Service', `${status.outage ?? status.state}, up ${formatDuration(status.uptimeSeconds * 1e6)}`],
    ['Ingress', status.ingresses.join(', ')],
    ['Chain', status.nfs.join(', ') || 'no NF'],
    ...packetRows(counters),
    ['Discards', nonZero(counters.discards).join(', ')],
    ['Bytes', `${formatBytes(bytes.in)} in, ${formatBytes(bytes.out)} out`],
    ['Flows', `${formatCount(status.liveFlows)} live, ${formatCount(counters.flows)} in all`],
    ['Latency', latencyUs.p99 > 0 ? `${latency.join(', ')} (measured)` : ''],
    ['Crashes', nonZero({ ...status.crashes }).join(', ')],
    ['Failed starts', nonZero({ ...status.failedStarts }).join(', ')],
    ['Recoveries', nonZero(counters.recoveries).join(', ')],
    ['Reloads', nonZero(reloads).join(', ')],
    ['Events', nonZero({ ...status.events }).join(', ')],
    ['Usage', status.usageWaitingLines > 0 ? `${counted(status.usageWaitingLines, 'line')} cannot be written` : ''],
  ];
  return table(rows.filter(([, text]) => text !== ''));
}

function costOf({ packets, busyUs }: NfWork): string {
  return packets === 0 ? '-' : formatDuration(busyUs / packets);
}

function nfRow(all: NfWork, recent: NfWork): string[] {
  return [all.nf, formatCount(all.packets), formatDuration(all.busyUs), costOf(recent), costOf(all)];
}

function unitRow({ id, loadBps, capacityBps, utilization }: UnitLoad, { processes }: AdminStatus): string[] {
  const place = processes.find((each) => each.role === 'unit' && each.id === id)?.place ?? '-';
  const rates = capacityBps > 0 ? [formatRate(loadBps), formatRate(capacityBps)] : ['-', '-'];
  return [String(id), place, `${bar(utilization, 20)} ${formatShare(utilization)}`, ...rates];
}

function flowRow({ tenant, protocol, src, dst, packets, bytes, unit }: LargeFlow): string[] {
  const name = PROTOCOLS[protocol] ?? String(protocol);
  return [tenant, name, src, dst, formatCount(packets), formatBytes(bytes), String(unit ?? '-')];
}

function section(title: string, heads: string[], rows: string[][]): string {
  return `\n${title}\n${rows.length === 0 ? '  none\n' : table([heads, ...rows], '  ')}`;
}

function formatStatus(status: AdminStatus): string {
  const nfs = status.counters.work.map((all, index) => nfRow(all, status.recentWork[index]));
  const units = status.units.map((unit) => unitRow(unit, status));
  const flowHeads = ['Tenant', 'Protocol', 'Source', 'Destination', 'Packets', 'Bytes', 'Unit'];
  return (
    overview(status) +
    section('NFs', ['NF', 'Packets', 'Busy', 'A packet, lately', 'A packet, since the start'], nfs) +
    section('Units', ['Unit', 'Process', 'Utilization', 'Load', 'Capacity'], units) +
    section('Largest flows', flowHeads, status.largestFlows.map(flowRow))
  );
}

async function fetchStatus(admin: Endpoint): Promise<AdminStatus> {
  const options = { host: admin.address, port: admin.port, path: '/status', signal: AbortSignal.timeout(TIMEOUT_MS) };
  const response = await new Promise<IncomingMessage>((resolve, reject) => get(options, resolve).on('error', reject));
  const body = (await json(response).catch(() => undefined)) as AdminStatus | undefined;
  if (body?.schema === 1 && body.counters) return body;
  throw new Error(`what answers there (HTTP ${response.statusCode}) gives no status of snf`);
}

export async function status({ admin = DEFAULT_ADMIN, json }: { admin?: Endpoint; json?: boolean }): Promise<number> {
  const answer = await fetchStatus(admin).catch((error) => {
    const cause = CAUSES[error.code] ?? causeOf(error);
    throw new RunError(`no service at ${formatEndpoint(admin)}: ${cause}; --admin must match that of snf serve`);
  });
  if (!json && answer.counters.ticks === undefined)
    throw new RunError(`the service at ${formatEndpoint(admin)} is an older snf; use its own snf status, or --json`);
  await print(json ? `${JSON.stringify(answer)}\n` : formatStatus(answer));
  return 0;
}
