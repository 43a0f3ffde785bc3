import type { V1Lease, V1Pod } from '@kubernetes/client-node';
import { causeOf, UsageError } from '../errors.ts';
import { variable } from './environment.ts';

const REWATCH_MS: number = 1000;

export interface LeaseApi {
  readLease(): Promise<V1Lease>;
  /** Fails if the Lease has changed since it was read. */
  replaceLease(lease: V1Lease): Promise<V1Lease>;
}

export interface PodWatch {
  list(): readonly V1Pod[];
  stop(): Promise<void>;
}

/** All that SNF asks of Kubernetes, within its own namespace. */
export interface Api extends LeaseApi {
  createPod(pod: V1Pod): Promise<unknown>;
  deletePod(name: string): Promise<unknown>;
  labelPod(name: string, labels: Record<string, string>): Promise<unknown>;
  /** Resolves once the first list has come. */
  watchPods(labelSelector: string, onChange: () => void, onError: (error: unknown) => void): Promise<PodWatch>;
}

export function statusOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** The API server's own words, without the client's dump of the response. */
export function apiCauseOf(error: unknown): string {
  try {
    return JSON.parse((error as { body: string }).body).message ?? causeOf(error);
  } catch {
    return causeOf(error);
  }
}

export async function connectApi(): Promise<Api> {
  const [namespace, name] = [variable('NAMESPACE'), variable('LEASE')];
  const client = await import('@kubernetes/client-node').catch((error) => {
    throw new UsageError(`Kubernetes needs the optional package @kubernetes/client-node: ${causeOf(error)}`);
  });
  const config = new client.KubeConfig();
  config.loadFromCluster();
  const core = config.makeApiClient(client.CoreV1Api);
  const coordination = config.makeApiClient(client.CoordinationV1Api);
  const asMerge = client.setHeaderOptions('Content-Type', client.PatchStrategy.MergePatch);
  return {
    readLease: () => coordination.readNamespacedLease({ namespace, name }),
    replaceLease: (body) => coordination.replaceNamespacedLease({ namespace, name, body }),
    createPod: (body) => core.createNamespacedPod({ namespace, body }),
    deletePod: (name) => core.deleteNamespacedPod({ namespace, name }),
    labelPod: (name, labels) => core.patchNamespacedPod({ namespace, name, body: { metadata: { labels } } }, asMerge),
    async watchPods(labelSelector, onChange, onError): Promise<PodWatch> {
      const list = () => core.listNamespacedPod({ namespace, labelSelector });
      const informer = client.makeInformer(config, `/api/v1/namespaces/${namespace}/pods`, list, labelSelector);
      // The informer swallows a failed first list, which would look as if there were no pods.
      let firstError: unknown;
      const noteFirstError = (error: unknown): void => {
        firstError = error;
      };
      informer.on('error', noteFirstError);
      await informer.start();
      if (firstError !== undefined) throw firstError;
      informer.off('error', noteFirstError);
      let isStopped = false;
      const rewatch = (error: unknown): void => {
        if (isStopped) return;
        onError(error);
        setTimeout(() => isStopped || informer.start().catch(rewatch), REWATCH_MS).unref();
      };
      informer.on('error', rewatch);
      // An event comes before the list shows it.
      for (const verb of ['add', 'update', 'delete'] as const) informer.on(verb, () => setImmediate(onChange));
      return {
        list: () => informer.list(),
        stop(): Promise<void> {
          isStopped = true;
          return informer.stop();
        },
      };
    },
  };
}
