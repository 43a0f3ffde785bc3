// Installs the chart in the cluster of cluster.sh, and sends traffic through it while pods come and go.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { causeOf } from '@snf/host';
import { type Pod, pods, podsOf, readyPod, run, statusOf, until } from './kubectl.ts';
import { FLOWS, Peer } from './peer.ts';

const MANAGER: string = 'snf/active=true';
const RELEASE: string = 'app.kubernetes.io/instance=snf';
const COUNT_NF: string = 'apps/testbed/k8s/count.ts';
const LEADER: string = 'snf/leader=true';
const MAX_FAILURES: number = 4;
const LIGHT_PPS: number = 100;
const BRISK_PPS: number = 300;
const HEAVY_PPS: number = 900;

const WORK: string | undefined = process.env.SNF_K8S_WORK;
assert(WORK, 'run this with npm run test:k8s, which gives it a cluster of its own');
const peer: Peer = new Peer();
let failures: number = 0;
let manager: Pod;
let leader: Pod;

async function step(name: string, act: () => Promise<string>): Promise<void> {
  const startMs = performance.now();
  try {
    console.log(`ok    ${name}: ${await act()} (${((performance.now() - startMs) / 1000).toFixed(1)} s)`);
  } catch (error) {
    console.log(`FAIL  ${name}: ${causeOf(error)}`);
    process.exitCode = 1;
    console.log(
      await run('bash', '-c', `kubectl get pods,pdb -o wide; tail -n 15 ${WORK}/node?/var/log/pods/*/*/*.log || true`),
    );
    // The next steps still tell something.
    peer.faults.length = 0;
    peer.maySkip = true;
    if (++failures === MAX_FAILURES) throw error;
  }
}

function everyFlow(): Promise<boolean> {
  const sinceMs = performance.now();
  const answered = (): number => [...peer.flows.values()].filter(({ atMs }) => atMs > sinceMs).length;
  return until('every flow to pass', async () => answered() === FLOWS);
}

/** Runs `act` amid traffic. Every flow must go on with its public port and its count. */
async function amidTraffic(pps: number, act: () => Promise<string>, mayLose: boolean = false): Promise<string> {
  // A step that failed may have left another leader.
  peer.target = (await readyPod(LEADER)).address;
  manager = await readyPod(MANAGER);
  const before = { sent: peer.sent, returned: peer.returned };
  peer.packetsPerSecond = pps;
  await everyFlow();
  peer.longestGapMs = 0;
  const { ttl } = peer;
  const outcome = await act();
  await everyFlow();
  peer.packetsPerSecond = 0;
  peer.maySkip = false;
  const sent = peer.sent - before.sent;
  const lost = (): number => sent - (peer.returned - before.returned);
  await until('the last packets', async () => lost() === 0, mayLose ? 1 : 10).catch(() => {});
  assert(peer.ttl >= ttl, 'an older version of the NF came back');
  assert(peer.faults.length === 0, `${peer.faults.length} packets broke their flow: ${peer.faults.slice(0, 3)}`);
  assert(mayLose || lost() === 0, `${lost()} of ${sent} packets were lost`);
  const gapMs = peer.longestGapMs.toFixed(0);
  return `${outcome}; ${sent} packets, ${lost()} lost, longest pause ${gapMs} ms, ${FLOWS} flows kept port and count`;
}

function remove({ name }: { name: string }): Promise<string> {
  return run('kubectl', 'delete', 'pod', name, '--wait=false');
}

async function unitsUntil(isMet: (inUse: number, podCount: number) => boolean): Promise<string> {
  return until('the number of units to change', async () => {
    const [{ units }, unitPods] = await Promise.all([statusOf(manager), podsOf('unit')]);
    return isMet(units.length, unitPods.length) && `${unitPods.length} unit pods, ${units.length} in use`;
  });
}

async function install(): Promise<string> {
  await run('kubectl', 'label', 'namespace', 'default', 'pod-security.kubernetes.io/enforce=restricted');
  const files = `files.count\\.ts=${COUNT_NF},files.lookup\\.ts=examples/lookup.ts`;
  await run(
    'helm',
    'install',
    'snf',
    'deploy/chart',
    '-f',
    'apps/testbed/k8s/values.yaml',
    '--set-file',
    files,
    '--wait',
  );
  await atRest();
  assert(leader.node !== manager.node, `the manager and the leader are both on ${leader.node}`);
  return `8 pods ready under the restricted Pod Security Standard, the leader and the manager apart`;
}

/** Two managers, two controllers, and a unit and a spare with their loggers. */
async function atRest(): Promise<void> {
  await until(
    '8 ready pods',
    async () => {
      const found = await pods(RELEASE);
      return found.length === 8 && found.every(({ isReady }) => isReady);
    },
    120,
  );
  manager = await readyPod(MANAGER);
  leader = await readyPod(LEADER);
  peer.target = leader.address;
}

/** The peer does what the tunnel's Service would. */
async function followingLeader<Outcome>(act: () => Promise<Outcome>): Promise<Outcome> {
  let isDone = false;
  const following = until(
    'the step to end',
    async () => {
      const labelled = (await pods(LEADER)).filter(({ isReady }) => isReady);
      if (labelled.length === 1) peer.target = labelled[0].address;
      return isDone;
    },
    600,
  );
  try {
    return await act();
  } finally {
    isDone = true;
    await following;
  }
}

async function deleteUnit(): Promise<string> {
  const { largestFlows, processes, counters } = await statusOf(manager);
  const unit = processes.find(({ id }) => id === largestFlows[0].unit);
  assert(unit, 'no unit holds the largest flow');
  await remove({ name: unit.place });
  await until(
    'the recovery',
    async () => (await statusOf(manager)).counters.recoveries.unit > counters.recoveries.unit,
  );
  await until('the pod to go', async () => (await podsOf('unit')).every(({ name }) => name !== unit.place));
  return `deleted ${unit.place}`;
}

function crash({ container, node }: Pod): Promise<string> {
  peer.maySkip = true;
  const socket = `${WORK}/${node}/run/containerd/containerd.sock`;
  return run('ctr', '--address', socket, '--namespace', 'k8s.io', 'tasks', 'kill', '--signal', 'KILL', container);
}

async function replaceLeader(end: (pod: Pod) => Promise<string>): Promise<string> {
  await atRest();
  const old = leader;
  const term = (): Promise<string> => run('kubectl', 'get', 'lease', 'snf', '-o', 'jsonpath={.spec.leaseTransitions}');
  const before = await term();
  await end(old);
  leader = await readyPod(LEADER, old);
  // The peer does what the tunnel's Service would.
  peer.target = leader.address;
  return `term ${before} to ${await term()}`;
}

async function deleteManager(): Promise<string> {
  const { largestFlows, processes } = await statusOf(manager);
  const holder = processes.find(({ id }) => id === largestFlows[0].unit)?.place;
  await remove(manager);
  manager = await readyPod(MANAGER, manager);
  await until('the manager to serve', async () => (await statusOf(manager)).state === 'ready');
  const adopted = (await statusOf(manager)).processes.map(({ place }) => place);
  assert(holder !== undefined && adopted.includes(holder), `${holder} was not adopted`);
  await atRest();
  assert(
    (await podsOf('unit')).some(({ name }) => name === holder),
    `${holder} was replaced`,
  );
  return `the standby adopted ${holder}`;
}

async function leadAlone(): Promise<string> {
  await atRest();
  const scale = (count: number): Promise<string> =>
    run('kubectl', 'scale', 'deployment/snf-manager', `--replicas=${count}`);
  await scale(0);
  await until('the managers to go', async () => (await podsOf('manager')).length === 0);
  await remove(leader);
  peer.target = (await readyPod(LEADER, leader)).address;
  await everyFlow();
  await scale(2);
  await atRest();
  return 'the standby led before a manager was back';
}

async function reload(ttl: number, ...flags: string[]): Promise<string> {
  await atRest();
  const kept = [...(await podsOf('manager')), ...(await podsOf('controller'))];
  await run('helm', 'upgrade', 'snf', 'deploy/chart', '--reuse-values', ...flags);
  await until('the new version', async () => peer.ttl === ttl, 120);
  await atRest();
  const names = (await pods(RELEASE)).map(({ name }) => name);
  assert(
    kept.every(({ name }) => names.includes(name)),
    'a pod was replaced',
  );
  return 'reloaded';
}

function reloadCode(): Promise<string> {
  writeFileSync(`${WORK}/count.ts`, readFileSync(COUNT_NF, 'utf8').replace('100 +', '110 +'));
  return reload(110, '--set-file', `files.count\\.ts=${WORK}/count.ts`);
}

/** It also adds an NF at the front, so that the chain's order is no longer the one that the pods began with. */
function reloadOptions(): Promise<string> {
  const nat = { use: 'nat', inside: ['10.0.0.0/8'], public: ['203.0.113.1'] };
  const chain = [{ use: './lookup.ts', as: 'first', wait: '10us' }, nat, { use: './count.ts', mark: 1 }, './lookup.ts'];
  return reload(111, '--set-json', `config.nf=${JSON.stringify(chain)}`);
}

/** As a drain may. Only a leader that finishes its packets leaves no gap in the counts. */
async function deleteTogether(): Promise<string> {
  await atRest();
  const { largestFlows } = await statusOf(manager);
  const group = await pods(`snf/unit=${largestFlows[0].unit}`);
  const logger = group.find(({ name }) => name.includes('-logger-'));
  assert(logger, 'the largest flow has no logger');
  return followingLeader(async () => {
    await run('kubectl', 'delete', 'pod', logger.name, manager.name, leader.name, '--wait=false');
    await readyPod(LEADER, leader);
    await atRest();
    return `deleted ${logger.name}`;
  });
}

/** To the others, a node without its link is like one without power. It then comes back with its old pods. */
async function loseNode(): Promise<string> {
  await atRest();
  if (leader.node !== manager.node) await replaceLeader(remove);
  await atRest();
  const { node } = manager;
  assert(leader.node === node, 'the leader did not move to the node of the manager');
  const lost = (await pods(RELEASE)).filter((pod) => pod.node === node);
  const units = lost.flatMap(({ labels }) => labels['snf/unit'] ?? []);
  assert(new Set(units).size === units.length, `a unit and its logger are both on ${node}`);
  await everyFlow();
  peer.maySkip = true;
  await run('ip', 'link', 'set', node, 'down');
  peer.target = (await readyPod(LEADER, leader)).address;
  await everyFlow();
  await run('ip', 'link', 'set', node, 'up');
  await atRest();
  return `${node} was cut off with the manager, the leader and ${units.length} units and loggers`;
}

async function drain(): Promise<string> {
  await atRest();
  const { largestFlows } = await statusOf(manager);
  const group = await pods(`snf/unit=${largestFlows[0].unit}`);
  const { node } = group[0];
  const flags = ['--ignore-daemonsets', '--delete-emptydir-data', '--timeout=240s'];
  await followingLeader(async () => {
    await run('kubectl', 'drain', node, ...flags);
    await atRest();
  });
  await run('kubectl', 'uncordon', node);
  return `${node} had ${group.filter((pod) => pod.node === node).length} of the 2 copies of the flows`;
}

async function deleteLeases(): Promise<string> {
  await run('kubectl', 'delete', 'lease', 'snf', 'snf-manager', '--wait=false');
  await until('the Leases', () => run('kubectl', 'get', 'lease', 'snf', 'snf-manager').catch(() => undefined));
  return 'both were made again';
}

async function upgrade(): Promise<string> {
  const old = await pods(RELEASE);
  await run('helm', 'upgrade', 'snf', 'deploy/chart', '--reuse-values', '--set', 'config.seed=2');
  await until('the old pods to go', async () =>
    (await pods(RELEASE)).every(({ name }) => old.every((pod) => pod.name !== name)),
  );
  await atRest();
  peer.flows.clear();
  return amidTraffic(LIGHT_PPS, async () => 'every pod was replaced, and new flows pass');
}

async function uninstall(): Promise<string> {
  await run('helm', 'uninstall', 'snf');
  await until('every pod to go', async () => (await pods(RELEASE)).length === 0);
  await until('the rest to go', async () => (await run('kubectl', 'get', 'leases,pdb', '-o', 'name')) === '');
  return 'no pod, Lease or budget is left';
}

try {
  console.log((await run('kubectl', 'get', 'nodes')).trimEnd());
  await step('install the chart', install);
  await step('pass traffic', () => amidTraffic(LIGHT_PPS, () => unitsUntil((used) => used === 1)));
  await step('scale out', () => amidTraffic(HEAVY_PPS, () => unitsUntil((used, all) => used >= 3 && all === 4), true));
  await step("delete a unit's pod", () => amidTraffic(LIGHT_PPS, deleteUnit));
  await step('scale in', () => amidTraffic(LIGHT_PPS, () => unitsUntil((used, all) => used === 1 && all === 2)));
  await step("delete the leading controller's pod", () => amidTraffic(LIGHT_PPS, () => replaceLeader(remove), true));
  await step('upgrade the code of an NF', () => amidTraffic(LIGHT_PPS, reloadCode));
  await step('upgrade the options and the chain', () => amidTraffic(LIGHT_PPS, reloadOptions));
  await step('delete the Leases', () => amidTraffic(LIGHT_PPS, deleteLeases));
  await step("delete the manager's pod", () => amidTraffic(LIGHT_PPS, deleteManager));
  await step("delete a unit's pod under the new manager", () => amidTraffic(LIGHT_PPS, deleteUnit));
  await step('kill the leading controller', () => amidTraffic(LIGHT_PPS, () => replaceLeader(crash), true));
  await step('delete the leader while there is no manager', () => amidTraffic(LIGHT_PPS, leadAlone, true));
  await step('delete the leader, the manager and a logger', () => amidTraffic(BRISK_PPS, deleteTogether, true));
  await step('lose a node', () => amidTraffic(LIGHT_PPS, loseNode, true));
  await step('drain a node', () => amidTraffic(LIGHT_PPS, drain, true));
  await step('upgrade to another seed', upgrade);
  await step('uninstall', uninstall);
} finally {
  peer.close();
}
