import { Label } from '../../src/kubernetes/pod-launcher.ts';

export const TEMPLATE = {
  metadata: { name: 'edge', labels: { [Label.instance]: 'edge', [Label.revision]: 'new' } },
  spec: { containers: [{ name: 'snf' }] },
};

export function podOf(name, labels, status = {}) {
  const named = Object.entries({ instance: 'edge', revision: 'new', ...labels }).map(([key, value]) => [
    Label[key],
    `${value}`,
  ]);
  return { metadata: { name, uid: name, labels: Object.fromEntries(named) }, status };
}

/** As the client throws it. */
export const apiError = (code, message) => ({ code, body: JSON.stringify({ message }) });

/** An API server that holds pods. The errors in `refusals` answer the next calls of their verb. */
export function fakeApi(existing = [], { onCreate = () => {}, onDelete = () => {} } = {}) {
  const pods = new Map(existing.map((pod) => [pod.metadata.name, pod]));
  const refusals = { create: [], delete: [], label: [], watch: [] };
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
  const api = {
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
    labelPod: (name, labels) => call('label', () => Object.assign(pods.get(name).metadata.labels, labels)),
    watchPods: (_selector, onChange) =>
      call('watch', () => {
        watchers.add(onChange);
        return { list: () => [...pods.values()], stop: async () => void watchers.delete(onChange) };
      }),
  };
  return { api, pods, refusals, changed, names: () => [...pods.keys()] };
}
