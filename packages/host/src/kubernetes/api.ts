import type {
  V1ConfigMap,
  V1Lease,
  V1LeaseSpec,
  V1ObjectMeta,
  V1Pod,
  V1PodDisruptionBudgetSpec,
} from '@kubernetes/client-node';
import { causeOf, UsageError } from '../errors.ts';
import { variable } from './environment.ts';
import { type ApiServer, backoffMs, Collection, Status, statusOf } from './http.ts';
import { Label } from './labels.ts';
import { PodMirror, type PodWatch } from './pod-watch.ts';

/** An admission webhook may take 10 s. */
const TIMEOUT_MS: number = 12_000;
/** Short enough for another try before the Lease runs out. */
const LEASE_TIMEOUT_MS: number = 3000;
const FIRST_LIST_TRIES: number = 6;

export interface LeaseApi {
  /** Undefined when there is none. */
  readLease(): Promise<V1Lease | undefined>;
  /** Replaces the Lease that was read, or makes it. Fails if another has written it meanwhile. */
  writeLease(read: V1Lease | undefined, spec: V1LeaseSpec): Promise<unknown>;
}

/** All that SNF asks of Kubernetes, within its own namespace. What it makes goes when the release does. */
export interface Api extends LeaseApi {
  createPod(pod: V1Pod): Promise<unknown>;
  deletePod(name: string): Promise<unknown>;
  labelPod(name: string, labels: Record<string, string>): Promise<unknown>;
  /** Resolves once the first list has come. */
  watchPods(labelSelector: string, onChange: () => void, onError: (error: unknown) => void): Promise<PodWatch>;
  applyBudget(spec: V1PodDisruptionBudgetSpec): Promise<unknown>;
  /** A digest of the config and files that the release has now. */
  readDigest(): Promise<string | undefined>;
}

function isPassing(error: unknown): boolean {
  const status = statusOf(error) ?? Status.serverError;
  return status === Status.tooManyRequests || status >= Status.serverError;
}

export interface Names {
  readonly namespace: string;
  readonly release: string;
  /** The Lease for which this pod bids. */
  readonly lease: string;
}

export function createApi(server: ApiServer, { namespace, release, lease }: Names): Api {
  const collection = (group: string, kind: string): Collection =>
    new Collection(server, `/${group}/v1/namespaces/${namespace}/${kind}`);
  const pods = collection('api', 'pods');
  const configMaps = collection('api', 'configmaps');
  const leases = collection('apis/coordination.k8s.io', 'leases');
  const budgets = collection('apis/policy', 'poddisruptionbudgets');
  const timeoutMs = TIMEOUT_MS;
  const onLease = { path: `/${lease}`, timeoutMs: LEASE_TIMEOUT_MS };
  const ownerName = `${release}-worker`;
  let owner: V1ObjectMeta | undefined;

  async function readOwner(): Promise<V1ObjectMeta> {
    owner = (await configMaps.json<V1ConfigMap>({ path: `/${ownerName}`, timeoutMs: LEASE_TIMEOUT_MS })).metadata ?? {};
    return owner;
  }

  /** `kubectl drain` refuses a pod that has no controller. */
  async function owned(metadata: V1ObjectMeta | undefined): Promise<V1ObjectMeta> {
    const { uid = '' } = owner ?? (await readOwner());
    const reference = { apiVersion: 'v1', kind: 'ConfigMap', name: ownerName, uid, controller: true };
    return { ...metadata, ownerReferences: [reference] };
  }

  return {
    readLease: () =>
      leases.json<V1Lease>(onLease).catch((error) => {
        if (statusOf(error) === Status.notFound) return undefined;
        throw error;
      }),
    async writeLease(read, spec): Promise<unknown> {
      if (read !== undefined) return leases.json({ ...onLease, method: 'PUT', body: { ...read, spec } });
      const body = { metadata: await owned({ name: lease }), spec };
      return leases.json({ method: 'POST', body, timeoutMs: LEASE_TIMEOUT_MS });
    },
    createPod: async (pod) =>
      pods.json({ method: 'POST', body: { ...pod, metadata: await owned(pod.metadata) }, timeoutMs }),
    deletePod: (name) => pods.json({ method: 'DELETE', path: `/${name}`, timeoutMs }),
    labelPod(name, labels): Promise<unknown> {
      const type = 'application/merge-patch+json';
      return pods.json({ method: 'PATCH', path: `/${name}`, type, body: { metadata: { labels } }, timeoutMs });
    },
    async watchPods(labelSelector, onChange, onError): Promise<PodWatch> {
      for (let tries = 1; ; tries++) {
        try {
          return await new PodMirror(pods, { labelSelector, timeoutMs, onChange, onError }).start();
        } catch (error) {
          if (tries === FIRST_LIST_TRIES || !isPassing(error)) throw error;
          onError(error);
          await new Promise((resolve) => setTimeout(resolve, backoffMs(tries, error)));
        }
      }
    },
    async applyBudget(spec): Promise<unknown> {
      const metadata = await owned({ name: ownerName });
      return budgets.json({
        method: 'PATCH',
        path: `/${ownerName}`,
        query: { fieldManager: 'snf', force: 'true' },
        type: 'application/apply-patch+yaml',
        body: { apiVersion: 'policy/v1', kind: 'PodDisruptionBudget', metadata, spec },
        timeoutMs,
      });
    },
    readDigest: async () => (await readOwner()).labels?.[Label.digest],
  };
}

export async function connectApi(): Promise<Api> {
  const names: Names = { namespace: variable('NAMESPACE'), release: variable('RELEASE'), lease: variable('LEASE') };
  const client = await import('@kubernetes/client-node').catch((error) => {
    throw new UsageError(`Kubernetes needs the optional package @kubernetes/client-node: ${causeOf(error)}`);
  });
  const config = new client.KubeConfig();
  config.loadFromCluster();
  const url = config.getCurrentCluster()?.server ?? '';
  return createApi({ url, authorize: (options) => config.applyToHTTPSOptions(options) }, names);
}
