import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { causeOf, RunError } from '@snf/host';
import { type Endpoint, formatEndpoint } from '@snf/packet/internal';
import { print } from '../run/terminal/streams.ts';
import type { AdminStatus } from '../serve/admin-status.ts';
import { formatStatus } from '../serve/format-status.ts';
import { DEFAULT_ADMIN } from '../serve/service-api.ts';

const TIMEOUT_MS: number = 5000;
const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing listens there',
  ABORT_ERR: `no answer came within ${TIMEOUT_MS / 1000} s`,
};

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
  await print(json ? `${JSON.stringify(answer)}\n` : formatStatus(answer));
  return 0;
}
