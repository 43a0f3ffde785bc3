import { Counter, Gauge, Registry } from 'prom-client';
import type { AdminStatus } from './admin-server.ts';

export type Sample = readonly [labels: Record<string, string | number>, value: number];
export type Metric = readonly [name: string, help: string, samples: number | readonly Sample[]];

export interface Metrics {
  readonly counters: readonly Metric[];
  readonly gauges: readonly Metric[];
}

const ROLES: readonly string[] = ['controller', 'manager', 'unit', 'logger'];

function by(label: string, values: Readonly<Record<string, number>>): Sample[] {
  return Object.entries(values).map(([key, value]) => [{ [label]: key }, value]);
}

function countersOf({ counters, crashes, failedStarts, reloads, events }: AdminStatus): Metric[] {
  const { packets, bytes, bypassed, state, usage, work } = counters;
  return [
    ['packets_in', 'Packets that arrived.', packets.in],
    ['packets_out', 'Packets that were released.', packets.out],
    ['packets_sent', 'Packets that NFs made.', packets.sent],
    ['packets_unsent', 'Packets that a bound kept NFs from sending, by cause.', by('cause', counters.unsent)],
    ['packets_dropped', 'Packets that an NF dropped.', packets.dropped],
    ['packets_refused', 'Packets that met a limit or could not be read.', packets.refused],
    ['packets_nf_errors', 'Packets on which an NF failed.', packets.nfErrors],
    ['packets_lost', 'Packets that were lost in a crash, or given up by a drain.', packets.lost],
    ['packet_causes', 'Packets that were not released, by cause.', by('cause', packets.causes)],
    ['packets_bypassed', 'Frames that passed without any NF seeing them.', by('kind', bypassed)],
    ['discards', 'Datagrams that never became a packet, or could not be sent.', by('cause', counters.discards)],
    ['bytes_in', 'Bytes that arrived, without tunnel headers.', bytes.in],
    ['bytes_out', 'Bytes that were released, without tunnel headers.', bytes.out],
    ['flows', 'Flows that were opened.', counters.flows],
    ['flows_reset', 'Flows that started afresh because their state was lost.', counters.flowsReset],
    ['shared_resets', 'Takeovers after which no logger had the shared state.', counters.sharedResets],
    ['flows_evicted', 'Unanswered flows that gave way in a full table.', counters.flowsEvicted],
    ['ticks', 'Ticks of flows, by result.', by('result', counters.ticks)],
    ['flowlets', 'Flowlets that were placed.', counters.flowlets],
    ['state_moves', 'Flowlets that changed unit.', state.moves],
    ['state_ready', 'Moves whose state was there first.', state.ready],
    ['state_pulled', 'Moves that waited for their state.', state.pulled],
    ['crashes', 'Processes that ended or froze after they were ready.', by('role', crashes)],
    ['failed_starts', 'Processes that ended or froze before they were ready.', by('role', failedStarts)],
    ['recoveries', 'Crashes that were recovered from.', by('role', counters.recoveries)],
    ['nf_packets', 'Packets that an NF processed, without replays.', usage.map(({ nf, packets }) => [{ nf }, packets])],
    ['nf_bytes', 'Bytes that an NF processed, without replays.', usage.map(({ nf, bytes }) => [{ nf }, bytes])],
    [
      'nf_busy_seconds',
      'The time that an NF took, without replays.',
      work.map(({ nf, busyUs }) => [{ nf }, busyUs / 1e6]),
    ],
    ['nf_counted', 'What the NFs counted, by NF.name.', by('name', counters.counters)],
    ['reloads', 'Reloads, by result.', by('result', reloads)],
    ['events_written', 'Events that were written.', events.written],
    ['events_dropped', 'Events that met a slow reader or a failed write.', events.dropped],
  ];
}

function gaugesOf(status: AdminStatus): Metric[] {
  const { units, processes, latencyUs } = status;
  const running = ROLES.map((role): Sample => [{ role }, processes.filter((each) => each.role === role).length]);
  // Several controllers may each hold a part of one unit; their samples add up.
  const perUnit = (field: 'loadBps' | 'capacityBps' | 'utilization'): Sample[] =>
    units.map((unit) => [{ unit: unit.id }, unit[field]]);
  const latency = { 50: latencyUs.p50 / 1e6, 75: latencyUs.p75 / 1e6, 99: latencyUs.p99 / 1e6 };
  return [
    ['ready', '1 while packets pass.', Number(status.state === 'ready' && status.outage === null)],
    ['uptime_seconds', 'The time since the service started.', status.uptimeSeconds],
    ['units', 'Units in use, without spares.', new Set(units.map(({ id }) => id)).size],
    ['processes', 'Running processes, by role.', running],
    ['unit_load_bits_per_second', 'The measured load of a unit.', perUnit('loadBps')],
    ['unit_capacity_bits_per_second', 'The leased capacity of a unit, measured or stated.', perUnit('capacityBps')],
    ['unit_utilization', 'The share of a unit that is in use.', perUnit('utilization')],
    ['live_flows', 'Flows in the flow tables.', status.liveFlows],
    ['packets_in_flight', 'Packets that were admitted and have not ended.', status.inFlight],
    ['latency_seconds', 'From arrival to release, over the last seconds with traffic.', by('percentile', latency)],
    ['usage_waiting_lines', 'Lines of the usage record that a failed write left waiting.', status.usageWaitingLines],
  ];
}

export function metricsOf(status: AdminStatus): Metrics {
  return { counters: countersOf(status), gauges: gaugesOf(status) };
}

/** The service does the counting, so each scrape fills a registry of its own from one status. */
export function registryOf({ counters, gauges }: Metrics): Registry {
  const registry = new Registry();
  function add(Kind: typeof Counter | typeof Gauge, [name, help, values]: Metric, suffix: string): void {
    const samples: readonly Sample[] = typeof values === 'number' ? [[{}, values]] : values;
    if (samples.length === 0) return;
    const labelNames = Object.keys(samples[0][0]);
    const metric = new Kind({ name: `snf_${name}${suffix}`, help, labelNames, registers: [registry] });
    for (const [labels, value] of samples) metric.inc(labels, value);
  }
  for (const metric of counters) add(Counter, metric, '_total');
  for (const metric of gauges) add(Gauge, metric, '');
  return registry;
}
