import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { connect, type Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { causeOf, RunError, UsageError } from '@snf/host';
import type { Control, DeployRequest, PlatformStatus } from '../types.ts';
import { SOCKET_NAME, withSocketPath } from './protocol.ts';

const STATUS_TIMEOUT_MS: number = 15_000;
/** Well above the platform's own limits for a start, a reload and a drain. */
const CHANGE_TIMEOUT_MS: number = 300_000;

function unreachable(dir: string, error: NodeJS.ErrnoException): RunError {
  if (error.code === 'EACCES' || error.code === 'EPERM')
    return new RunError(`no permission for the platform in ${dir}; only the user who runs it may control it`);
  if (error.code === 'ECONNREFUSED')
    return new RunError(`no platform runs in ${dir}: the last one left its socket behind; start it with snf platform`);
  if (error.code === 'ENOENT' || error.code === 'ENOTDIR')
    return new RunError(`no platform runs in ${dir}; --platform must be the folder of a running snf platform`);
  return new RunError(`cannot reach the platform in ${dir}: ${causeOf(error)}`);
}

/** The platform in a folder, through its socket. The messages of its errors may hold a tenant's text. */
export class ControlClient implements Control {
  private readonly dir: string;

  constructor(dir: string) {
    if (dir === '') throw new UsageError('--platform needs the path of a folder');
    this.dir = dir;
  }

  async deploy({ name, tenant, limits, package: body }: DeployRequest): Promise<void> {
    const query = { name, tenant, limits: JSON.stringify(limits) };
    (await this.ask('PUT', 'function', query, CHANGE_TIMEOUT_MS, body)).resume();
  }

  async undeploy(name: string): Promise<void> {
    (await this.ask('DELETE', 'function', { name }, CHANGE_TIMEOUT_MS)).resume();
  }

  async *logs(name: string, follow: boolean): AsyncIterable<string> {
    const query: Record<string, string> = follow ? { name, follow: '' } : { name };
    const response = await this.ask('GET', 'logs', query, follow ? 0 : STATUS_TIMEOUT_MS);
    let rest = '';
    try {
      for await (const piece of response.setEncoding('utf8')) {
        const all = rest + piece;
        const end = all.lastIndexOf('\n') + 1;
        rest = all.slice(end);
        if (end > 0) yield all.slice(0, end);
      }
    } catch {
      throw this.wentAway();
    }
  }

  async status(): Promise<PlatformStatus> {
    const response = await this.ask('GET', 'status', {}, STATUS_TIMEOUT_MS);
    return JSON.parse(await this.bodyOf(response));
  }

  private wentAway(): RunError {
    return new RunError(`the platform in ${this.dir} went away before it had answered`);
  }

  private bodyOf(response: IncomingMessage): Promise<string> {
    return text(response).catch(() => Promise.reject(this.wentAway()));
  }

  private connect(): Promise<Socket> {
    return withSocketPath(this.dir, SOCKET_NAME, async (path) => {
      const socket = connect(path);
      await once(socket, 'connect');
      return socket;
    }).catch((error) => Promise.reject(unreachable(this.dir, error)));
  }

  private async ask(
    method: string,
    what: string,
    query: Record<string, string>,
    timeoutMs: number,
    body?: string,
  ): Promise<IncomingMessage> {
    const socket = await this.connect();
    const path = `/v1/${what}?${new URLSearchParams(query)}`;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      socket.setTimeout(timeoutMs, () => {
        reject(new RunError(`the platform in ${this.dir} gave no answer within ${timeoutMs / 1000} s`));
        socket.destroy();
      });
      request({ method, path, createConnection: () => socket }, resolve)
        .on('error', () => reject(this.wentAway()))
        .end(body);
    });
    // A slow reader of the answer, such as a pager, is no fault.
    socket.setTimeout(0);
    if (response.statusCode === 200) return response;
    const cause = (await this.bodyOf(response)) || `the platform refused the request (HTTP ${response.statusCode})`;
    throw response.statusCode === 500 ? new RunError(cause) : new UsageError(cause);
  }
}
