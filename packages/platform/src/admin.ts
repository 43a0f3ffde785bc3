import type { Endpoint } from '@snf/packet/internal';
import type { Log } from '@snf/service';
import { type AdminServer, type Metric, type Sample, serveAdmin } from '@snf/service/admin';
import type { Platform } from './lifecycle/platform.ts';
import type { FunctionStatus, PlatformStatus } from './types.ts';

const STATES: readonly FunctionStatus['state'][] = ['asleep', 'starting', 'running', 'stopping', 'failed', 'damaged'];

function byCause(discards: Record<string, number>, labels: Sample[0] = {}): Sample[] {
  return Object.entries(discards).map(([cause, count]) => [{ ...labels, cause }, count]);
}

function metricsOf(status: PlatformStatus): { counters: Metric[]; gauges: Metric[] } {
  const { functions } = status;
  const labelsOf = ({ name, tenant }: FunctionStatus): Sample[0] => ({ function: name, tenant });
  const each = (read: (one: FunctionStatus) => number | undefined): Sample[] =>
    functions.flatMap((one): Sample[] => {
      const value = read(one);
      return value === undefined ? [] : [[labelsOf(one), value]];
    });
  // Without the zeros, which would be most of the page.
  const discards = functions.flatMap((one) => byCause(one.traffic.discards, labelsOf(one))).filter(([, n]) => n > 0);
  const states = STATES.map((state): Sample => [{ state }, functions.filter((one) => one.state === state).length]);
  return {
    counters: [
      ['discards', 'Datagrams that reached no function, or could not be sent.', byCause(status.discards)],
      ['function_packets_in', 'Packets that were handed to a function.', each((one) => one.traffic.packetsIn)],
      ['function_bytes_in', 'Bytes that were handed to a function.', each((one) => one.traffic.bytesIn)],
      ['function_packets_out', 'Packets that a function sent.', each((one) => one.traffic.packetsOut)],
      ['function_bytes_out', 'Bytes that a function sent.', each((one) => one.traffic.bytesOut)],
      ['function_discards', 'Packets to or from a function that were discarded, by cause.', discards],
      ['function_busy_seconds', "The CPU time of a function's processes.", each((one) => one.busyUs / 1e6)],
      ['function_wakes', 'Starts that were not a deploy.', each((one) => one.wakes)],
      ['function_crashes', 'Ends by a crash or a limit, and wakes that failed.', each((one) => one.crashes)],
      ['function_log_lines_dropped', 'Lines that could not be written.', each((one) => one.droppedLogLines)],
    ],
    gauges: [
      ['ready', '1 while packets pass.', Number(status.state === 'ready')],
      ['uptime_seconds', 'The time since the platform started.', status.uptimeSeconds],
      ['usage_waiting_lines', 'Lines of the usage record that a failed write left waiting.', status.usageWaitingLines],
      ['functions', 'Functions, by state.', states],
      ['function_running', '1 while a function takes traffic.', each((one) => Number(one.state === 'running'))],
      ['function_units', 'Units in use, as a running function reports.', each((one) => one.figures?.units)],
      ['function_live_flows', 'Flows, as a running function reports.', each((one) => one.figures?.liveFlows)],
    ],
  };
}

export function startPlatformAdmin(
  requested: Endpoint | undefined,
  platform: Platform,
  log: Log,
): Promise<AdminServer | undefined> {
  return serveAdmin(
    requested,
    {
      readiness: async () => platform.state,
      status: () => platform.status(),
      metrics: async () => metricsOf(await platform.status()),
    },
    log,
  );
}
