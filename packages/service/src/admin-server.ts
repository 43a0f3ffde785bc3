import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { causeOf, UsageError } from '@snf/host';
import { type Endpoint, formatEndpoint } from '@snf/packet/internal';
import type { EventCounts } from './event-log.ts';
import { type Metrics, metricsOf, registryOf } from './metrics.ts';
import type { Records } from './records.ts';
import { DEFAULT_ADMIN, type Log, type ServiceStatus } from './service-api.ts';

export type { Metric, Metrics, Sample } from './metrics.ts';

const LARGEST_FLOWS: number = 10;
const MAX_CONNECTIONS: number = 256;

interface Observable {
  /** 'ready', or why not. */
  readiness(): Promise<string>;
  status(largestFlows: number): Promise<ServiceStatus>;
}

/** What an admin server shows. */
export interface AdminPages {
  /** 'ready', or why not. */
  readiness(): Promise<string>;
  status(): Promise<object>;
  metrics(): Promise<Metrics>;
}

type Answer = readonly [status: number, body: string, type?: string];

export interface AdminServer {
  /** As ADDR:PORT, with the port that the system chose for port 0. */
  readonly address: string;
  close(): void;
}

/** What `/status` answers. */
export interface AdminStatus extends ServiceStatus {
  readonly schema: 1;
  /** The lines of `--events` and `--eve` together. */
  readonly events: EventCounts;
  readonly usageWaitingLines: number;
}

export async function adminStatus(service: Observable, records: Records, largestFlows: number): Promise<AdminStatus> {
  const lines = (kind: keyof EventCounts): number =>
    (records.events?.counts[kind] ?? 0) + (records.eve?.counts[kind] ?? 0);
  return {
    schema: 1,
    ...(await service.status(largestFlows)),
    events: { written: lines('written'), dropped: lines('dropped') },
    usageWaitingLines: records.usage?.waitingLines ?? 0,
  };
}

/** The counts of a whole service, under the names that the summary of a run gives them. */
export function summaryOf(status: AdminStatus): object {
  const { counters, latencyUs, uptimeSeconds, crashes, failedStarts, reloads, events } = status;
  const { work, ...counts } = counters;
  return {
    schema: 1,
    engine: 'cluster',
    ...counts,
    costs: work.map(({ nf, packets, busyUs }) => ({
      nf,
      busyUs,
      packetUs: packets === 0 ? 0 : Number((busyUs / packets).toPrecision(3)),
    })),
    latencyUs: counters.packets.out > 0 ? { kind: 'measured', ...latencyUs } : null,
    recoveries: Object.entries(counters.recoveries).flatMap(([role, count]) => Array(count).fill({ role })),
    crashes,
    failedStarts,
    reloads,
    events,
    seconds: { total: uptimeSeconds },
  };
}

async function answer({ method, url = '' }: IncomingMessage, pages: AdminPages): Promise<Answer> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'only GET and HEAD are allowed\n'];
  switch (url.split('?')[0]) {
    case '/healthz':
      return [200, 'ok\n'];
    case '/readyz': {
      const readiness = await pages.readiness();
      return [readiness === 'ready' ? 200 : 503, `${readiness}\n`];
    }
    case '/status':
      return [200, `${JSON.stringify(await pages.status())}\n`, 'application/json'];
    case '/metrics': {
      const registry = registryOf(await pages.metrics());
      return [200, await registry.metrics(), registry.contentType];
    }
    default:
      return [404, 'not found; there are /metrics, /healthz, /readyz and /status\n'];
  }
}

export function startAdminServer(
  requested: Endpoint | undefined,
  service: Observable,
  records: Records,
  log: Log,
): Promise<AdminServer | undefined> {
  const pages: AdminPages = {
    readiness: () => service.readiness(),
    status: () => adminStatus(service, records, LARGEST_FLOWS),
    metrics: async () => metricsOf(await adminStatus(service, records, 0)),
  };
  return serveAdmin(requested, pages, log);
}

/** With no `requested` place it takes the default one, and gives undefined if that cannot be had. */
export async function serveAdmin(
  requested: Endpoint | undefined,
  pages: AdminPages,
  log: Log,
): Promise<AdminServer | undefined> {
  const server = createServer(async (request, response) => {
    const [status, body, type = 'text/plain; charset=utf-8'] = await answer(request, pages).catch(
      (error): Answer => [500, `${causeOf(error)}\n`],
    );
    response.writeHead(status, { 'content-type': type, 'x-content-type-options': 'nosniff', allow: 'GET, HEAD' });
    response.end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  const endpoint = requested ?? DEFAULT_ADMIN;
  try {
    await once(server.listen(endpoint.port, endpoint.address), 'listening');
  } catch (error) {
    const cause = causeOf(error);
    if (requested) throw new UsageError(`--admin ${formatEndpoint(endpoint)}: ${cause}`);
    log.warn(
      { admin: formatEndpoint(endpoint), cause },
      'going on without an admin server; give it a place with --admin',
    );
    return undefined;
  }
  server.on('error', (error) => log.warn({ cause: causeOf(error) }, 'the admin server could not take a connection'));
  return {
    address: formatEndpoint(server.address() as AddressInfo),
    close(): void {
      server.close().closeAllConnections();
    },
  };
}
