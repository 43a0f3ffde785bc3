import type { IncomingMessage } from 'node:http';
import type { V1Pod, V1PodList, V1Status } from '@kubernetes/client-node';
import { ApiError, backoffMs, type Collection, Status, statusOf } from './http.ts';

/** The server ends each watch after this long, so one that lasts longer has lost its connection. */
const WATCH_SECONDS: number = 30;
/** A watch that ends sooner has failed, even if it gave no error. */
const HEALTHY_MS: number = 5000;

type WatchEvent =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; readonly object: V1Pod }
  | { readonly type: 'ERROR'; readonly object: V1Status };

export interface PodWatch {
  /** False from a failure until the pods have been listed again. */
  readonly isCurrent: boolean;
  list(): readonly V1Pod[];
  stop(): void;
}

export interface WatchOptions {
  readonly labelSelector: string;
  readonly timeoutMs: number;
  onChange(): void;
  onError(error: unknown): void;
}

/** A copy of the pods that match a selector. */
export class PodMirror implements PodWatch {
  isCurrent: boolean = false;

  private readonly collection: Collection;
  private readonly options: WatchOptions;
  private readonly stopping: AbortController = new AbortController();
  private pods: Map<string | undefined, V1Pod> = new Map();
  private resourceVersion: string = '';
  private failures: number = 0;
  private retry: NodeJS.Timeout | undefined = undefined;

  constructor(collection: Collection, options: WatchOptions) {
    this.collection = collection;
    this.options = options;
  }

  /** Fails if the first list does, which would otherwise look as if there were no pods. */
  async start(): Promise<this> {
    await this.relist();
    void this.follow();
    return this;
  }

  list(): readonly V1Pod[] {
    return [...this.pods.values()];
  }

  stop(): void {
    this.stopping.abort();
    clearTimeout(this.retry);
  }

  private async relist(): Promise<void> {
    const { labelSelector, timeoutMs } = this.options;
    const { signal } = this.stopping;
    const { items, metadata } = await this.collection.json<V1PodList>({ query: { labelSelector }, timeoutMs, signal });
    this.pods = new Map(items.map((pod) => [pod.metadata?.name, pod]));
    this.resourceVersion = metadata?.resourceVersion ?? '';
    this.isCurrent = true;
    this.options.onChange();
  }

  private async follow(): Promise<void> {
    try {
      if (!this.isCurrent) await this.relist();
      for (;;) await this.watch();
    } catch (error) {
      this.isCurrent = false;
      if (this.stopping.signal.aborted) return;
      if (statusOf(error) !== Status.gone) this.options.onError(error);
      this.retry = setTimeout(() => this.follow(), backoffMs(++this.failures, error));
    }
  }

  private async watch(): Promise<void> {
    const { labelSelector, timeoutMs } = this.options;
    const { resourceVersion } = this;
    const timeoutSeconds = `${WATCH_SECONDS}`;
    const query = { labelSelector, resourceVersion, timeoutSeconds, watch: 'true', allowWatchBookmarks: 'true' };
    const startMs = performance.now();
    await this.collection.stream(
      { query, timeoutMs: WATCH_SECONDS * 1000 + timeoutMs, signal: this.stopping.signal },
      (response) => this.read(response),
    );
    if (performance.now() - startMs < HEALTHY_MS) throw new Error('the watch ended at once');
    this.failures = 0;
  }

  private async read(response: IncomingMessage): Promise<void> {
    let rest = '';
    for await (const chunk of response.setEncoding('utf8')) {
      const lines = `${rest}${chunk}`.split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) if (line !== '') this.apply(JSON.parse(line));
    }
  }

  private apply({ type, object }: WatchEvent): void {
    if (type === 'ERROR') throw new ApiError(object.code ?? 0, object.message ?? '', object.details?.retryAfterSeconds);
    this.resourceVersion = object.metadata?.resourceVersion ?? this.resourceVersion;
    if (type === 'BOOKMARK') return;
    if (type === 'DELETED') this.pods.delete(object.metadata?.name);
    else this.pods.set(object.metadata?.name, object);
    this.options.onChange();
  }
}
