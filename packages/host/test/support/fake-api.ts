import { ApiError } from '../../src/kubernetes/http.ts';
import { Label } from '../../src/kubernetes/labels.ts';

export const TEMPLATE = {
  metadata: { name: 'edge', labels: { [Label.instance]: 'edge', [Label.revision]: 'new' } },
  spec: { containers: [{ name: 'snf' }] },
};

export function podOf(name, labels, status = {}, nodeName = 'node1') {
  const named = Object.entries({ instance: 'edge', revision: 'new', ...labels }).map(([key, value]) => [
    Label[key],
    `${value}`,
  ]);
  return { metadata: { name, uid: name, labels: Object.fromEntries(named) }, spec: { nodeName }, status };
}

export const apiError = (code, message) => new ApiError(code, message);

/** One Lease, which is absent at first. */
export function fakeLease() {
  let version = 0;
  const state = {
    lease: undefined,
    readLease: async () => state.lease,
    async writeLease(read, spec) {
      if (read !== state.lease) throw apiError(409, 'it has changed');
      state.lease = { metadata: { resourceVersion: `${++version}` }, spec };
    },
  };
  return state;
}

/** An API server that holds pods. The errors in `refusals` answer the next calls of their verb. */
export function fakeApi(existing = [], { onCreate = () => {}, onDelete = () => {} } = {}) {
  const pods = new Map(existing.map((pod) => [pod.metadata.name, pod]));
  const refusals = { create: [], delete: [], label: [], watch: [], budget: [] };
  const state = { isCurrent: true, digest: 'first', budgets: [] };
  const watchers = new Set();
  const changed = () => {
    for (const onChange of watchers) setImmediate(onChange);
  };
  async function call(verb, act) {
    await new Promise(setImmediate);
    if (refusals[verb].length > 0) throw refusals[verb].shift();
    const result = await act();
    changed();
    return result;
  }
  const { readLease, writeLease } = fakeLease();
  const api = {
    readLease,
    writeLease,
    createPod: (pod) =>
      call('create', async () => {
        if (pods.has(pod.metadata.name)) throw apiError(409, 'it exists');
        pods.set(pod.metadata.name, { ...pod, status: await onCreate(pod) });
      }),
    deletePod: (name) =>
      call('delete', () => {
        if (!pods.delete(name)) throw apiError(404, 'no such pod');
        onDelete(name);
      }),
    labelPod: (name, labels) =>
      call('label', () => {
        if (!pods.has(name)) throw apiError(404, 'no such pod');
        Object.assign(pods.get(name).metadata.labels, labels);
      }),
    watchPods: (_selector, onChange) =>
      call('watch', () => {
        watchers.add(onChange);
        return {
          get isCurrent() {
            return state.isCurrent;
          },
          list: () => [...pods.values()],
          stop: () => void watchers.delete(onChange),
        };
      }),
    applyBudget: ({ minAvailable }) => call('budget', () => state.budgets.push(minAvailable)),
    readDigest: async () => state.digest,
  };
  return {
    api,
    pods,
    refusals,
    state,
    changed,
    names: () => [...pods.keys()].filter((name) => !name.startsWith('manager')),
  };
}
