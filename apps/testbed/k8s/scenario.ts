// Installs the chart in the cluster of cluster.sh, and sends traffic through it while pods come and go.
import assert from 'node:assert/strict';
import { causeOf } from '@snf/host';
import { type Pod, pods, podsOf, readyPod, run, statusOf, until } from './kubectl.ts';
import { FLOWS, Peer } from './peer.ts';

const MANAGER: string = 'app.kubernetes.io/component=manager';
const LEADER: string = 'snf/leader=true';
const LIGHT_PPS: number = 100;
const HEAVY_PPS: number = 1200;

assert(process.env.SNF_K8S_WORK, 'run this with npm run test:k8s, which gives it a cluster of its own');
const peer: Peer = new Peer();
let manager: Pod;
let leader: Pod;

async function step(name: string, act: () => Promise<string>): Promise<void> {
  const startMs = performance.now();
  try {
    console.log(`ok    ${name}: ${await act()} (${((performance.now() - startMs) / 1000).toFixed(1)} s)`);
  } catch (error) {
    console.log(`FAIL  ${name}: ${causeOf(error)}`);
    throw error;
  }
}

/** Runs `act` amid traffic. Every flow must go on with its public port and its count. */
async function amidTraffic(pps: number, act: () => Promise<string>, mayLose: boolean = false): Promise<string> {
  const before = { sent: peer.sent, returned: peer.returned };
  const everyFlow = (): Promise<boolean> => {
    const sinceMs = performance.now();
    const answered = (): number => [...peer.flows.values()].filter(({ atMs }) => atMs > sinceMs).length;
    return until('every flow to pass', async () => answered() === FLOWS, 30);
  };
  peer.packetsPerSecond = pps;
  await everyFlow();
  peer.longestGapMs = 0;
  const outcome = await act();
  await everyFlow();
  peer.packetsPerSecond = 0;
  peer.maySkip = false;
  const sent = peer.sent - before.sent;
  const lost = (): number => sent - (peer.returned - before.returned);
  await until('the last packets', async () => lost() === 0, mayLose ? 1 : 10).catch(() => {});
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
  const values = ['-f', 'apps/testbed/k8s/values.yaml', '--set-file', 'files.count\\.ts=apps/testbed/k8s/count.ts'];
  await run('helm', 'install', 'snf', 'deploy/chart', ...values);
  manager = await readyPod(MANAGER);
  leader = await readyPod(LEADER);
  peer.target = leader.address;
  const all = await until('7 ready pods', async () => {
    const found = await pods('app.kubernetes.io/instance=snf');
    return found.length === 7 && found.every(({ isReady }) => isReady) && found;
  });
  return `${all.length} pods ready under the restricted Pod Security Standard`;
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

function crash({ container }: Pod): Promise<string> {
  peer.maySkip = true;
  return run('ctr', '--namespace', 'k8s.io', 'tasks', 'kill', '--signal', 'KILL', container);
}

async function replaceLeader(end: (pod: Pod) => Promise<string>): Promise<string> {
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
  const adopted = (await statusOf(manager)).processes.map(({ place }) => place);
  assert(holder !== undefined && adopted.includes(holder), `${holder} was not adopted`);
  return `the new one adopted ${holder}`;
}

async function upgrade(): Promise<string> {
  const old = await pods('app.kubernetes.io/instance=snf');
  await run('helm', 'upgrade', 'snf', 'deploy/chart', '--reuse-values', '--set', 'config.seed=2');
  await until('the old pods to go', async () =>
    (await pods('app.kubernetes.io/instance=snf')).every(({ name }) => old.every((pod) => pod.name !== name)),
  );
  manager = await readyPod(MANAGER);
  peer.target = (await readyPod(LEADER)).address;
  peer.flows.clear();
  return amidTraffic(LIGHT_PPS, async () => 'every pod was replaced, and new flows pass');
}

async function uninstall(): Promise<string> {
  await run('helm', 'uninstall', 'snf');
  await until('every pod to go', async () => (await pods('app.kubernetes.io/instance=snf')).length === 0);
  return 'no pod is left';
}

try {
  console.log((await run('kubectl', 'get', 'nodes')).trimEnd());
  await step('install the chart', install);
  await step('pass traffic', () => amidTraffic(LIGHT_PPS, () => unitsUntil((used) => used === 1)));
  await step('scale out', () => amidTraffic(HEAVY_PPS, () => unitsUntil((used, all) => used >= 3 && all === 4)));
  await step("delete a unit's pod", () => amidTraffic(HEAVY_PPS, deleteUnit));
  await step('scale in', () => amidTraffic(LIGHT_PPS, () => unitsUntil((used, all) => used === 1 && all === 2)));
  await step("delete the leading controller's pod", () => amidTraffic(LIGHT_PPS, () => replaceLeader(remove), true));
  await step("delete the manager's pod", () => amidTraffic(LIGHT_PPS, deleteManager));
  await step("delete a unit's pod under the new manager", () => amidTraffic(LIGHT_PPS, deleteUnit));
  await step('kill the leading controller', () => amidTraffic(LIGHT_PPS, () => replaceLeader(crash), true));
  await step('upgrade to another config', upgrade);
  await step('uninstall', uninstall);
} catch {
  process.exitCode = 1;
  console.log(await run('bash', '-c', 'kubectl get pods -o wide; tail -n 15 /var/log/pods/*/*/*.log || true'));
} finally {
  peer.close();
}
