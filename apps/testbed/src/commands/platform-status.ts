import type { FunctionStatus, PlatformStatus } from '@snf/platform';
import { ControlClient } from '@snf/platform/control/client';
import { counted, formatCount, table } from '@snf/report/format';
import { formatBytes, formatDuration } from '@snf/runtime/internal/quantity';
import { plainText } from '../run/terminal/plain-text.ts';
import { print } from '../run/terminal/streams.ts';
import { nonZero } from '../run/terminal/summary.ts';

const MAX_CAUSE_CHARS: number = 200;

const COLUMNS: Readonly<Record<string, (each: FunctionStatus) => string | number | undefined>> = {
  Function: ({ name }) => name,
  Tenant: ({ tenant }) => tenant || undefined,
  State: ({ state }) => state,
  Revision: ({ revision }) => revision,
  Units: ({ figures }) => figures?.units,
  Flows: ({ figures }) => figures?.liveFlows,
  'Packets in': ({ traffic }) => traffic.packetsIn,
  'Packets out': ({ traffic }) => traffic.packetsOut,
  'Bytes in': ({ traffic }) => formatBytes(traffic.bytesIn),
  Discards: ({ traffic }) => Object.values(traffic.discards).reduce((sum, count) => sum + count, 0),
  Busy: ({ busyUs }) => formatDuration(busyUs),
  Wakes: ({ wakes }) => wakes,
  Crashes: ({ crashes }) => crashes,
};

function rowOf(each: FunctionStatus): string[] {
  const cells = Object.values(COLUMNS).map((cellOf) => cellOf(each) ?? '-');
  return cells.map((cell) => (typeof cell === 'number' ? formatCount(cell) : cell));
}

function formatStatus(status: PlatformStatus): string {
  const { functions, usageWaitingLines } = status;
  const state = `${status.state}, up ${formatDuration(status.uptimeSeconds * 1e6)}`;
  const overview = [
    ['Platform', status.isSandboxed ? state : `${state}, without a sandbox`],
    ['Ingress', status.ingresses.join(', ')],
    ['Discards', nonZero(status.discards).join(', ')],
    ['Usage', usageWaitingLines > 0 ? `${counted(usageWaitingLines, 'line')} cannot be written` : ''],
  ].filter(([, text]) => text !== '');
  const causes = functions.flatMap(({ name, cause }) =>
    cause ? [[name, cause.replace(/\s+/g, ' ').slice(0, MAX_CAUSE_CHARS)]] : [],
  );
  return [
    table(overview),
    functions.length > 0 ? table([Object.keys(COLUMNS), ...functions.map(rowOf)]) : 'No function is deployed.\n',
    ...(causes.length > 0 ? [table(causes)] : []),
  ].join('\n');
}

export async function platformStatus({ platform, json }: { platform: string; json?: boolean }): Promise<number> {
  const status = await new ControlClient(platform).status();
  await print(plainText(json ? `${JSON.stringify(status)}\n` : formatStatus(status)));
  return 0;
}
