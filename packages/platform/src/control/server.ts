import { once, setMaxListeners } from 'node:events';
import { chmodSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { basename, join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { causeOf, RunError, UsageError, within } from '@snf/host';
import type { Control, Limits } from '../types.ts';
import { MAX_PACKAGE_BYTES, SOCKET_NAME, withSocketPath } from './protocol.ts';

/** For the answers that are on their way when the platform stops. */
const CLOSE_TIMEOUT_MS: number = 1000;

function limitsOf(json: string | null): Partial<Limits> {
  try {
    return { ...JSON.parse(json ?? '{}') };
  } catch {
    throw new UsageError('the limits are not JSON');
  }
}

/** Rejects if the client goes away first, so half a package is never deployed. */
function packageOf(request: IncomingMessage): Promise<string> {
  if (Number(request.headers['content-length']) <= MAX_PACKAGE_BYTES) return text(request);
  throw new UsageError(`a package must state its length, of at most ${MAX_PACKAGE_BYTES} bytes`);
}

async function sendLogs(pieces: AsyncIterable<string>, response: ServerResponse): Promise<void> {
  // The status goes out with the first piece, so an unknown name is still a refusal.
  const iterator = pieces[Symbol.asyncIterator]();
  const first = await iterator.next();
  response.write(first.done ? '' : first.value);
  await pipeline({ [Symbol.asyncIterator]: () => iterator }, response);
}

async function answer(
  control: Control,
  request: IncomingMessage,
  response: ServerResponse,
  stopping: AbortSignal,
): Promise<void> {
  const { pathname, searchParams: query } = new URL(request.url ?? '', 'http://platform');
  const name = query.get('name') ?? '';
  switch (`${request.method} ${pathname}`) {
    case 'PUT /v1/function': {
      const [tenant, limits] = [query.get('tenant') ?? '', limitsOf(query.get('limits'))];
      await control.deploy({ name, tenant, limits, package: await packageOf(request) });
      break;
    }
    case 'DELETE /v1/function':
      await control.undeploy(name);
      break;
    case 'GET /v1/logs': {
      const ended = new AbortController();
      const end = (): void => ended.abort();
      response.on('close', end);
      stopping.addEventListener('abort', end, { signal: ended.signal });
      return sendLogs(control.logs(name, query.has('follow'), ended.signal), response);
    }
    case 'GET /v1/status':
      response.write(JSON.stringify(await control.status()));
      break;
    default:
      throw new UsageError("the platform does not know this request; use the platform's own snf");
  }
  response.end();
}

/** The socket is made in a folder that only its owner can enter, and moved into place once its mode is right. */
async function listen(server: Server, folder: string): Promise<void> {
  const nursery = mkdtempSync(join(folder, '.control-'));
  try {
    await withSocketPath(folder, join(basename(nursery), 's'), (path) => once(server.listen(path), 'listening'));
    chmodSync(join(nursery, 's'), 0o600);
    renameSync(join(nursery, 's'), join(folder, SOCKET_NAME));
  } finally {
    rmSync(nursery, { recursive: true, force: true });
  }
}

/** The caller holds the folder's lock, so a socket that is there already is stale, and is replaced. */
export async function serveControl(dir: string, control: Control): Promise<{ close(): Promise<void> }> {
  const folder = resolve(dir);
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const server = createServer((request, response) => {
    answer(control, request, response, stopping.signal).catch((error) => {
      if (response.headersSent) response.destroy();
      else response.writeHead(error instanceof UsageError ? 400 : 500).end(causeOf(error));
    });
  });
  await listen(server, folder).catch((error) => {
    server.close();
    throw new RunError(`cannot open the control socket in ${dir}: ${causeOf(error)}`);
  });
  // Such as a failed accept, for want of descriptors. That client alone is affected.
  server.on('error', () => {});
  return {
    async close(): Promise<void> {
      rmSync(join(folder, SOCKET_NAME), { force: true });
      stopping.abort();
      await within(CLOSE_TIMEOUT_MS, once(server.close(), 'close')).catch(() => server.closeAllConnections());
    },
  };
}
