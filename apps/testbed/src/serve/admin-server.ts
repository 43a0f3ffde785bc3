import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { causeOf, UsageError } from '@snf/host';
import { type Endpoint, formatEndpoint } from '@snf/packet/internal';
import { adminStatus } from './admin-status.ts';
import { metricsOf } from './metrics.ts';
import type { Records } from './open-records.ts';
import { DEFAULT_ADMIN, type Log, type Observable } from './service-api.ts';

const LARGEST_FLOWS: number = 10;
const MAX_CONNECTIONS: number = 256;
const LISTEN_CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
};

type Answer = readonly [status: number, body: string, type?: string];

export interface AdminServer {
  /** As ADDR:PORT, with the port that the system chose for port 0. */
  readonly address: string;
  close(): void;
}

async function answer({ method, url = '' }: IncomingMessage, service: Observable, records: Records): Promise<Answer> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'only GET and HEAD are allowed\n'];
  switch (url.split('?')[0]) {
    case '/healthz':
      return [200, 'ok\n'];
    case '/readyz':
      return [service.state === 'ready' ? 200 : 503, `${service.state}\n`];
    case '/status':
      return [200, `${JSON.stringify(await adminStatus(service, records, LARGEST_FLOWS))}\n`, 'application/json'];
    case '/metrics': {
      const registry = metricsOf(await adminStatus(service, records, 0));
      return [200, await registry.metrics(), registry.contentType];
    }
    default:
      return [404, 'not found; there are /metrics, /healthz, /readyz and /status\n'];
  }
}

/** With no `requested` place it takes the default one, and gives undefined if that cannot be had. */
export async function startAdminServer(
  requested: Endpoint | undefined,
  service: Observable,
  records: Records,
  log: Log,
): Promise<AdminServer | undefined> {
  const server = createServer(async (request, response) => {
    const [status, body, type = 'text/plain; charset=utf-8'] = await answer(request, service, records).catch(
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
    const cause = LISTEN_CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? causeOf(error);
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
