import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { RunError } from '../src/errors.ts';
import { Host } from '../src/host.ts';
import { idFromUid, MESH_PORT } from '../src/kubernetes/environment.ts';
import { labelOf } from '../src/kubernetes/labels.ts';
import { PodLauncher } from '../src/kubernetes/pod-launcher.ts';
import { PodSite } from '../src/kubernetes/pod-site.ts';
import { managerOwner } from '../src/owner.ts';
import { unitProgram } from '../src/unit-program.ts';
import { apiError, fakeApi, podOf, TEMPLATE } from './support/fake-api.ts';
import { controllerOwner, emptyChain, passTimeUntil, supervise, until, useFakeClock } from './support/supervise.ts';

describe('the pod launcher', () => {
  async function open(existing = []) {
    useFakeClock();
    const server = fakeApi([podOf('manager', { role: 'manager' }), ...existing]);
    const seen = { warnings: [], addresses: [], exits: [], found: [] };
    const launcher = new PodLauncher(server.api, TEMPLATE, 'manager', (message) => seen.warnings.push(message));
    onTestFinished(() => launcher.close());
    const listener = {
      handleAddress: (id, address) => seen.addresses.push([id, address]),
      handleExit: (id) => seen.exits.push(id),
    };
    await launcher.open(listener, (found) => seen.found.push(found), vi.fn());
    async function start(id) {
      launcher.start({ role: 'unit', unit: id, ticket: { id } });
      await passTimeUntil(() => expect(server.names()).toContain(launcher.placeOf(id)));
      await new Promise(setImmediate);
      return server.pods.get(launcher.placeOf(id));
    }
    return { ...server, ...seen, launcher, start };
  }

  it('creates a pod, and gives its address once it has one', async () => {
    const { start, changed, addresses } = await open();
    const pod = await start(7);
    expect(pod.spec.containers[0].args).toEqual(['snf-unit', '7']);
    expect(addresses).toEqual([]);
    pod.status = { podIP: 'fd00::7' };
    changed();
    changed();
    await until(() => expect(addresses).toEqual([[7, '[fd00::7]:7400']]));
  });

  it('gives a pod its time to be pulled, but little once it runs', async () => {
    const { start, changed, launcher } = await open();
    const pod = await start(7);
    vi.advanceTimersByTime(60_000);
    expect(launcher.isActive(7)).toBeUndefined();
    pod.status = { phase: 'Running' };
    changed();
    await passTimeUntil(() => expect(launcher.isActive(7)).toBe(false));
  });

  it('reports a pod that fails or vanishes, and clears the failed one away', async () => {
    const { start, pods, names, changed, exits } = await open();
    const [failing, vanishing] = [await start(1), await start(2)];
    failing.status = { phase: 'Failed' };
    pods.delete(vanishing.metadata.name);
    changed();
    await until(() => expect([exits, names()]).toEqual([[1, 2], []]));
  });

  it('counts a stopped pod as ended at once, and keeps trying to delete it', async () => {
    const { start, launcher, refusals, exits, names, warnings } = await open();
    const { name } = (await start(1)).metadata;
    refusals.delete.push(apiError(500, 'etcd is away'));
    launcher.stop(1);
    expect(exits).toEqual([]);
    await until(() => expect(warnings).toEqual([`cannot delete the pod ${name}: etcd is away`]));
    expect([exits, names()]).toEqual([[1], [name]]);
    await passTimeUntil(() => expect(names()).toEqual([]));
  });

  it('tries a refused pod again, and warns of all but a conflict', async () => {
    const { start, refusals, warnings, exits } = await open();
    refusals.create.push(apiError(403, 'exceeded quota'), apiError(409, 'it exists'));
    const { name } = (await start(1)).metadata;
    expect([warnings, exits]).toEqual([[`cannot create the pod ${name}: exceeded quota`], []]);
  });

  it('deletes a pod that was stopped while it was being created', async () => {
    const { launcher, api, names } = await open();
    const deletePod = vi.spyOn(api, 'deletePod');
    launcher.start({ role: 'unit', unit: 1, ticket: { id: 1 } });
    const name = launcher.placeOf(1);
    launcher.stop(1);
    await passTimeUntil(() => expect([deletePod.mock.calls, names()]).toEqual([[[name]], []]));
  });

  it('finds the living pods of its revision, and deletes other workers but no other controller', async () => {
    const { found, names, launcher } = await open([
      podOf('logger', { role: 'logger', id: 2, unit: 1 }),
      podOf('failed', { role: 'unit', id: 1, unit: 1 }, { phase: 'Failed' }),
      podOf('old-unit', { role: 'unit', id: 3, unit: 3, revision: 'old' }),
      podOf('controller', { role: 'controller' }),
      podOf('old-controller', { role: 'controller', revision: 'old' }),
    ]);
    const id = idFromUid('controller');
    expect(found).toEqual([
      { id: 2, role: 'logger', unit: 1 },
      { id, role: 'controller', unit: id },
    ]);
    await until(() => expect(names()).toEqual(['logger', 'controller', 'old-controller']));
    await launcher.close();
    expect(names()).toHaveLength(3);
  });

  it("moves the leader's label, also to a controller that came later", async () => {
    const { launcher, pods, changed, refusals } = await open([podOf('a', { role: 'controller' })]);
    const leaders = () => [...pods].filter(([, pod]) => labelOf(pod, 'leader') === 'true').map(([name]) => name);
    launcher.setLeader(idFromUid('a'));
    await until(() => expect(leaders()).toEqual(['a']));
    pods.set('b', podOf('b', { role: 'controller' }));
    changed();
    refusals.label.push(apiError(503, 'busy'));
    launcher.setLeader(idFromUid('b'));
    await passTimeUntil(() => expect(leaders()).toEqual(['b']));
  });

  it("moves the active manager's label to its own pod", async () => {
    const { pods } = await open([podOf('manager-old', { role: 'manager', active: true })]);
    await until(() => expect([...pods.values()].map((pod) => labelOf(pod, 'active'))).toEqual(['true', 'false']));
  });

  it('makes a pod again elsewhere when its node shows no life, unless there is nowhere else', async () => {
    const { start, pods, names, launcher, exits } = await open();
    const successorOf = (pod) =>
      passTimeUntil(() => {
        expect(launcher.placeOf(1)).not.toBe(pod.metadata.name);
        expect(names()).toEqual([launcher.placeOf(1)]);
        return pods.get(launcher.placeOf(1));
      });
    const [first, neighbour] = [await start(1), await start(2)];
    first.spec.nodeName = neighbour.spec.nodeName = 'lost';
    neighbour.status = { podIP: '10.0.0.2' };
    vi.advanceTimersByTime(20_000);
    expect(launcher.placeOf(1)).toBe(first.metadata.name);
    launcher.stop(2);
    const second = await successorOf(first);
    expect(second.spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms).toEqual([
      { matchFields: [{ key: 'metadata.name', operator: 'NotIn', values: ['lost'] }] },
    ]);
    second.status = { conditions: [{ reason: 'Unschedulable' }] };
    const third = await successorOf(second);
    expect(third.spec.affinity.nodeAffinity).toBeUndefined();
    third.spec.nodeName = 'lost';
    vi.advanceTimersByTime(20_000);
    expect([launcher.placeOf(1), exits]).toEqual([third.metadata.name, [2]]);
  });

  it.each([
    ['its view of the pods is old', ({ state }) => Object.assign(state, { isCurrent: false })],
    ['its own pod was deleted', ({ pods }) => pods.delete('manager')],
  ])('deletes nothing when %s', async (_, cutOff) => {
    const site = await open();
    await site.start(1);
    const deletePod = vi.spyOn(site.api, 'deletePod');
    cutOff(site);
    site.launcher.stop(1);
    await until(() => expect(site.exits).toEqual([1]));
    expect(deletePod).not.toHaveBeenCalled();
  });
});

// Every pod listens on the same port, and only Linux has a loopback address for each.
describe.runIf(process.platform === 'linux')('a supervisor of pods', () => {
  const secret = Buffer.alloc(32, 7);
  let addresses = 0;
  const newAddress = () => `127.${((process.pid >> 8) % 250) + 1}.${process.pid % 256}.${++addresses}`;

  /** Each pod is a `Host` in this process. */
  function cluster() {
    useFakeClock();
    const hosts = new Map();
    const loadChain = vi.fn(async () => emptyChain());
    const server = fakeApi([podOf('manager', { role: 'manager' })], {
      async onCreate(pod) {
        const contact = { host: newAddress(), port: MESH_PORT };
        const ticket = { id: Number(labelOf(pod, 'id')), secret: secret.toString('hex'), contact };
        hosts.set(
          pod.metadata.name,
          new Host(ticket, {
            programs: { createUnit: async (setup, host) => unitProgram(setup, host, await loadChain(setup.chain)) },
          }),
        );
        await hosts.get(pod.metadata.name).start();
        return { podIP: contact.host };
      },
      onDelete: (name) => hosts.get(name)?.close(),
    });
    onTestFinished(() => {
      for (const host of hosts.values()) host.close();
      vi.unstubAllEnvs();
    });
    function startSupervisor() {
      vi.stubEnv('SNF_POD_IP', newAddress());
      const site = new PodSite({ api: server.api, template: TEMPLATE, secret, podName: 'manager', warn: vi.fn() });
      const run = supervise({ site, createLauncher: () => site.launcher });
      const settings = { controllers: 1, leases: 'fractional', units: { capacityBps: 1e9, min: 1, max: 4, spare: 0 } };
      const started = site.start(run.supervisor, {
        controllers: controllerOwner(),
        manager: managerOwner(run.supervisor, settings),
        onDeposed: vi.fn(),
      });
      const close = () => Promise.all([site.close(), run.supervisor.close()]);
      onTestFinished(close);
      return { ...run, started, close };
    }
    return { ...server, loadChain, startSupervisor };
  }

  it('adopts the pods of its predecessor as they are, and goes on above its ids', async () => {
    const { startSupervisor, names, loadChain } = cluster();
    const first = startSupervisor();
    const [unit, logger] = await first.pair();
    const before = names();
    await first.close();

    const second = startSupervisor();
    expect(await second.pair()).toEqual([unit, logger]);
    await until(() => expect(second.rosters.at(-1).manager).toBeDefined());
    expect(names()).toEqual(before);
    expect(loadChain).toHaveBeenCalledTimes(1);
    second.supervisor.kill(logger);
    expect((await second.pair(logger))[1]).toBeGreaterThan(logger);
  });

  it('gives up on a pod that never answers, and starts its own on another node', async () => {
    const { startSupervisor, pods, names } = cluster();
    pods.set('silent', podOf('silent', { role: 'unit', id: 5, unit: 5 }, { podIP: newAddress() }, 'lost'));
    const { pair } = startSupervisor();
    await passTimeUntil(() => expect(names()).not.toContain('silent'));
    expect(await pair()).toEqual([6, 7]);
    expect(JSON.stringify(pods.get(names()[0]).spec.affinity.nodeAffinity)).toContain('lost');
  });

  it('does not start, and creates nothing, when it may not list pods', async () => {
    const { startSupervisor, refusals, names } = cluster();
    refusals.watch.push(apiError(403, 'pods is forbidden'));
    await expect(startSupervisor().started).rejects.toStrictEqual(
      new RunError('the Kubernetes API: pods is forbidden'),
    );
    expect(names()).toEqual([]);
  });
});
