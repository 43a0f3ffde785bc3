import { lutimesSync, symlinkSync, writeFileSync } from 'node:fs';
import { unitProgram } from '@snf/host/unit';
import { buildFrame } from '@snf/packet';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Host } from '../../../packages/host/src/host.ts';
import { NO_EVICTION } from '../../../packages/host/src/kubernetes/budget.ts';
import { Candidate } from '../../../packages/host/src/kubernetes/candidate.ts';
import { Election } from '../../../packages/host/src/kubernetes/election.ts';
import { idFromUid, MESH_PORT } from '../../../packages/host/src/kubernetes/environment.ts';
import { labelOf } from '../../../packages/host/src/kubernetes/labels.ts';
import { PodSite } from '../../../packages/host/src/kubernetes/pod-site.ts';
import { fakeApi, fakeLease, podOf, TEMPLATE } from '../../../packages/host/test/support/fake-api.ts';
import { scratch } from '../../../packages/host/test/support/scratch.ts';
import { udpPeer, vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { loadPlan } from '../src/config/load.ts';
import { loadChain } from '../src/config/plugins/load-chain.ts';
import { liveProgram } from '../src/serve/live-program.ts';
import { PodService } from '../src/serve/pod-service.ts';
import { Reloader } from '../src/serve/reloader.ts';
import { until } from '../test/support/service.ts';

const secret = Buffer.alloc(32, 7);
let addresses = 0;
const newAddress = () => `127.${((process.pid >> 8) % 250) + 1}.${process.pid % 256}.${++addresses}`;

/** The destination port shows the flow's count, and the TTL which version ran. */
const counter = (version) => `export default {
  name: 'count',
  processPacket(packet, ctx) {
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    packet.dstPort = ctx.get('seen');
    packet.ttl = ${version};
    return 'forward';
  },
};`;

/** The chart's pods as hosts in this process, on a fake API server. */
async function release() {
  const folder = scratch({ 'count.ts': counter(1), 'snf.yaml': 'nf: ./count.ts\nunits: { spare: 0 }' });
  symlinkSync(folder, `${folder}/..data`);
  lutimesSync(`${folder}/..data`, 1, 1);
  vi.stubEnv('SNF_CONFIG_FOLDER', folder);
  const peer = await udpPeer('127.0.0.2');
  const ingress = { kind: 'vxlan', address: '127.0.0.1', port: peer.port, peers: ['127.0.0.2'], mode: 'inline' };
  const hosts = new Map();
  async function startHost(name, id, createController?) {
    const contact = { host: newAddress(), port: MESH_PORT };
    const programs = {
      createUnit: async (setup, host) => unitProgram(setup, host, await loadChain(setup.chain.nfs, setup.chain)),
      createController,
    };
    const host = new Host(
      { id, secret: secret.toString('hex'), contact },
      { programs, handleReady: () => candidates.get(name)?.announce(host) },
    );
    hosts.set(name, host);
    await host.start();
    return { podIP: contact.host };
  }
  const server = fakeApi([], {
    onCreate: (pod) => startHost(pod.metadata.name, Number(labelOf(pod, 'id'))),
    onDelete: (name) => hosts.get(name)?.close(),
  });
  const { api, pods, changed } = server;
  const candidates = new Map();
  const controllersLease = fakeLease();

  /** Returns what a SIGTERM does to it. */
  async function startController(podName, node) {
    const election = new Election(controllersLease, podName, vi.fn());
    const candidate = new Candidate({ api, election, podName, warn: vi.fn(), onEnd: vi.fn() });
    candidates.set(podName, candidate);
    const create = async (setup, host) => candidate.wrap(await liveProgram(setup, host), host);
    pods.set(
      podName,
      podOf(podName, { role: 'controller' }, await startHost(podName, idFromUid(podName), create), node),
    );
    changed();
    let ending: Promise<void>;
    const end = () => {
      ending ??= hosts
        .get(podName)
        .handOver()
        .then(() => election.resign())
        .then(() => hosts.get(podName).close());
      return ending;
    };
    onTestFinished(end);
    return end;
  }

  async function startManager(podName) {
    pods.set(podName, podOf(podName, { role: 'manager' }));
    const log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const load = () => loadPlan({ configPath: `${folder}/snf.yaml`, sets: [] });
    const reloader = new Reloader(load, log);
    const site = new PodSite({ api, template: TEMPLATE, secret, podName, warn: vi.fn() });
    const outputs = { log, wantsEvents: false, events() {}, usage() {} };
    const service = new PodService({ plan: await load(), ingresses: [ingress], outputs }, site, reloader);
    onTestFinished(() => service.drain());
    vi.stubEnv('SNF_POD_IP', newAddress());
    return { service, reloader, started: service.start() };
  }

  onTestFinished(() => {
    for (const host of hosts.values()) host.close();
    vi.unstubAllEnvs();
  });
  const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', srcPort: 1000, dstPort: 53 });
  return {
    ...server,
    startController,
    startManager,
    labelled: (label) => [...pods].filter(([, pod]) => labelOf(pod, label) === 'true').map(([name]) => name),
    write: (version) => writeFileSync(`${folder}/count.ts`, counter(version)),
    mount: () => lutimesSync(`${folder}/..data`, new Date(), new Date()),
    /** Sends until this version answers. Each answer must count on from the one before. */
    async expectFlowUnder(version) {
      const before = peer.heard.length;
      await until(() => {
        peer.socket.send(vxlan(1, frame), peer.port, '127.0.0.1');
        expect(peer.heard.slice(before).at(-1)?.bytes[8 + 14 + 8]).toBe(version);
      });
      const counts = peer.heard.map(({ bytes }) => bytes.readUInt16BE(8 + 14 + 20 + 2));
      expect(counts).toEqual(counts.map((_, index) => index + 1));
    },
  };
}

// Every pod listens on the same port, and only Linux has a loopback address for each.
describe.runIf(process.platform === 'linux')('a release', () => {
  it('is led from another node than the manager, then without a manager, and then under the next', async () => {
    const { startController, startManager, labelled, expectFlowUnder, write } = await release();
    await startController('near', 'node1');
    const endLeader = await startController('apart', 'node2');
    const { service, started } = await startManager('manager-a');
    await started;
    await until(() => expect(labelled('leader')).toEqual(['apart']));
    await expectFlowUnder(1);

    await service.drain();
    await endLeader();
    await until(() => expect(labelled('leader')).toEqual(['near']));
    await expectFlowUnder(1);

    // An upgrade that no manager has seen.
    write(2);
    await startManager('manager-b');
    await expectFlowUnder(2);
  });

  it('keeps its flows through an upgrade, a change of manager and an eviction', async () => {
    const { startController, startManager, labelled, expectFlowUnder, write, mount, api, names, state } =
      await release();
    await startController('leader', 'node2');
    const active = await startManager('manager-a');
    await active.started;
    const standby = await startManager('manager-b');
    await expectFlowUnder(1);
    write(2);
    mount();
    await expectFlowUnder(2);
    expect(labelled('active')).toEqual(['manager-a']);

    const reloads = async ({ service }) => (await service.status(0)).reloads.done;
    await until(async () => expect([await reloads(active), await reloads(standby)]).toEqual([1, 1]));
    await until(() => expect(names()).toHaveLength(3));
    const request = vi.spyOn(standby.reloader, 'request');
    await active.service.drain();
    await standby.started;
    expect(request).not.toHaveBeenCalled();
    await until(() => expect([labelled('active'), state.budgets.at(-1)]).toEqual([['manager-b'], 1]));
    state.budgets.length = 0;
    await api.deletePod(names().find((name) => name.includes('logger')));
    await until(() => expect(state.budgets).toEqual([NO_EVICTION, 1]));
    await api.deletePod(names().find((name) => name.includes('unit')));
    await expectFlowUnder(2);
  });
});
