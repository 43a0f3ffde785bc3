import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';

/** A mistaken `Retry-After` must not stop failover for long. */
const MAX_RETRY_AFTER_MS: number = 60_000;
const FIRST_BACKOFF_MS: number = 500;
const MAX_BACKOFF_MS: number = 15_000;

export const Status = { notFound: 404, conflict: 409, gone: 410, tooManyRequests: 429, serverError: 500 } as const;

/** A refusal, in the API server's own words. */
export class ApiError extends Error {
  readonly code: number;
  readonly retryAfterMs: number;

  constructor(code: number, message: string, retryAfterSeconds: number = 0) {
    super(message);
    this.code = code;
    this.retryAfterMs = Math.min(retryAfterSeconds * 1000 || 0, MAX_RETRY_AFTER_MS);
  }
}

export function statusOf(error: unknown): number | undefined {
  return error instanceof ApiError ? error.code : undefined;
}

/** How long to wait after so many failures in a row, of which `error` is the last. */
export function backoffMs(failures: number, error: unknown): number {
  const ownMs = Math.min(FIRST_BACKOFF_MS * 2 ** (failures - 1), MAX_BACKOFF_MS) * (1 + Math.random() / 4);
  return Math.max(ownMs, error instanceof ApiError ? error.retryAfterMs : 0);
}

export interface ApiServer {
  readonly url: string;
  /** Adds the server's certificate and the current token. */
  authorize(options: RequestOptions): Promise<void>;
}

export interface Call {
  readonly method?: 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** What follows the collection's path. */
  readonly path?: string;
  readonly query?: Record<string, string>;
  readonly body?: object;
  readonly type?: string;
  /** For the whole call, to the last byte of its answer. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
}

async function refusalOf(response: IncomingMessage): Promise<ApiError> {
  const { statusCode = 0, statusMessage, headers } = response;
  const body = await text(response);
  const retryAfter = headers['retry-after'] ?? '0';
  const seconds = /^\d+$/.test(retryAfter) ? Number(retryAfter) : (Date.parse(retryAfter) - Date.now()) / 1000;
  let message = `${statusCode} ${statusMessage}`;
  try {
    message = JSON.parse(body).message ?? message;
  } catch {
    // A proxy answers in its own format.
  }
  return new ApiError(statusCode, message, seconds);
}

/**
 * Calls on one kind of object. The client library's own calls have no deadline, and its watch hides `Retry-After`.
 * Each kind waits by itself, so that throttled pods do not cost the leader its Lease.
 */
export class Collection {
  private readonly server: ApiServer;
  private readonly path: string;
  private throttle: { readonly error: ApiError; readonly untilMs: number } | undefined = undefined;

  constructor(server: ApiServer, path: string) {
    this.server = server;
    this.path = path;
  }

  json<Answer>(call: Call): Promise<Answer> {
    return this.stream(call, async (response) => JSON.parse(await text(response)));
  }

  async stream<Answer>(call: Call, read: (response: IncomingMessage) => Promise<Answer>): Promise<Answer> {
    // A call that queued instead could be out of date when it left.
    if (this.throttle !== undefined && performance.now() < this.throttle.untilMs) throw this.throttle.error;
    const deadline = new AbortController();
    const abort = (): void => deadline.abort();
    const timer = setTimeout(abort, call.timeoutMs);
    call.signal?.addEventListener('abort', abort);
    try {
      call.signal?.throwIfAborted();
      const response = await this.send(call, deadline.signal);
      if ((response.statusCode ?? 0) < 300) return await read(response);
      const error = await refusalOf(response);
      if (error.retryAfterMs > 0) this.throttle = { error, untilMs: performance.now() + error.retryAfterMs };
      throw error;
    } catch (error) {
      throw deadline.signal.aborted ? new Error(`no answer within ${call.timeoutMs / 1000} s`) : error;
    } finally {
      clearTimeout(timer);
      call.signal?.removeEventListener('abort', abort);
    }
  }

  private async send({ method, path = '', query, body, type }: Call, signal: AbortSignal): Promise<IncomingMessage> {
    const url = new URL(`${this.server.url}${this.path}${path}`);
    url.search = `${new URLSearchParams(query)}`;
    const headers = { accept: 'application/json', ...(body && { 'content-type': type ?? 'application/json' }) };
    const options: RequestOptions = { method, headers, signal };
    await this.server.authorize(options);
    const request = url.protocol === 'https:' ? httpsRequest : httpRequest;
    return new Promise((resolve, reject) => {
      request(url, options, resolve)
        .on('error', reject)
        .end(body && JSON.stringify(body));
    });
  }
}
