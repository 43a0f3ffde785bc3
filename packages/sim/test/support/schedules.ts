import { NewestCopies } from '@snf/core';
import * as flowlet from '@snf/flowlet';
import { TcpFlag } from '@snf/packet';
import * as packing from '@snf/packing';
import * as replication from '@snf/replication';
import fc from 'fast-check';
import type { Network } from '../../src/network.ts';
import { Trial } from '../../src/trial.ts';
import { drawnNf, nfPlans } from './drawn-nfs.ts';
import { Failover } from './failover.ts';
import { Saboteur } from './faults.ts';
import { makeCapture, makeChain, makeSettings } from './fixtures.ts';

const DETECTORS = {
  'timeout-size': () => flowlet.timeoutSizeDetector({ timeoutUs: 200, sizeBytes: 1500 }),
  timeout: () => flowlet.timeoutDetector({ timeoutUs: 100 }),
  eager: () => flowlet.timeoutSizeDetector({ timeoutUs: 20, sizeBytes: 100 }),
  flow: flowlet.flowDetector,
  packet: flowlet.packetDetector,
};
const ESTIMATORS = { ewma: flowlet.ewmaEstimator, mean: flowlet.meanEstimator, last: flowlet.lastEstimator };
const METERS = {
  backlog: () => packing.backlogMeter({ buckets: 4 }),
  'drain-window': () => packing.drainWindowMeter({ buckets: 4 }),
};
const ASSIGNERS = {
  'round-robin': packing.roundRobinAssigner,
  deadline: () => packing.deadlineAssigner({ budgetUs: 30, transferUs: 5 }),
  'smart-flow': () => packing.smartFlowAssigner({ intervalUs: 500 }),
  weighted: packing.weightedAssigner,
  'first-fit': packing.firstFitAssigner,
  'least-loaded': packing.leastLoadedAssigner,
};
const REPLICATORS = {
  'weighted-random': () => replication.weightedRandomReplicator({ k: 1 }),
  'first-k': () => replication.firstKReplicator({ k: 2 }),
  'least-loaded': () => replication.leastLoadedReplicator({ k: 1 }),
  broadcast: replication.broadcastReplicator,
};

const nameIn = <Table extends object>(table: Table) => fc.constantFrom(...(Object.keys(table) as (keyof Table)[]));

const YEAR_US = 365 * 86_400e6;

/** What is wrong with a packet's timestamp in a capture. */
const STAMPS = {
  right: (atUs: number) => atUs,
  reordered: (atUs: number) => atUs - 300,
  ahead: (atUs: number) => atUs + YEAR_US,
  behind: (atUs: number) => atUs - 30 * YEAR_US,
};

const packet = fc.record({
  flow: fc.nat(11),
  gapUs: fc.oneof(
    { arbitrary: fc.nat(60), weight: 6 },
    { arbitrary: fc.nat(600), weight: 3 },
    { arbitrary: fc.nat(4000), weight: 1 },
  ),
  payloadBytes: fc.constantFrom(0, 200, 1000),
  isReply: fc.boolean(),
  // Connections open, close and start again on the same ports.
  tcpFlags: fc.constantFrom(TcpFlag.ack, TcpFlag.ack, TcpFlag.syn, TcpFlag.fin | TcpFlag.ack, TcpFlag.rst),
  stamp: fc.oneof({ arbitrary: fc.constant('right' as const), weight: 12 }, nameIn(STAMPS)),
});

const timing = {
  // The short waits put a fault into the recovery from the one before.
  afterMessages: fc.oneof(fc.nat(25), fc.nat(300)),
  pick: fc.noBias(fc.nat(2 ** 20)),
  spanUs: fc.nat(1500),
};
const fault = fc.record({
  kind: fc.constantFrom('crash', 'crash', 'crash', 'freeze', 'stall', 'break', 'break' as const),
  ...timing,
});
const faultOf = <Role extends string>(role: Role) =>
  fc.record({
    role: fc.constant(role),
    kind: fc.constantFrom('crash', 'crash', 'freeze', 'freeze', 'stall' as const),
    ...timing,
  });

/** A workload, strategies, a network and faults. Idle times are short, so that scale-in and expiry race the rest. */
export const schedules = fc.record({
  packets: fc.array(packet, { minLength: 20, maxLength: 160, size: 'max' }),
  /** The capture's time starts again this many times. */
  restarts: fc.constantFrom(0, 0, 1, 4),
  restartsEarlierUs: fc.constantFrom(0, 3600e6),
  flows: fc.integer({ min: 1, max: 12 }),
  tcpFlows: fc.nat(6),
  replyVlanId: fc.constantFrom(0, 0, 20),
  faults: fc.array(fault, { minLength: 1, maxLength: 6, size: 'max' }),
  managerFaults: fc.array(faultOf('manager'), { maxLength: 3 }),
  controllerFaults: fc.array(faultOf('controller'), { minLength: 1, maxLength: 4 }),
  controllers: fc.integer({ min: 1, max: 3 }),
  leases: fc.constantFrom('fractional', 'whole' as const),
  detector: nameIn(DETECTORS),
  estimator: nameIn(ESTIMATORS),
  loadMeter: nameIn(METERS),
  assigner: nameIn(ASSIGNERS),
  replicator: nameIn(REPLICATORS),
  stateTransfer: fc.constantFrom('proactive', 'proactive', 'reactive', 'external' as const),
  loggers: fc.constantFrom(1, 2),
  minUnits: fc.integer({ min: 1, max: 3 }),
  moreUnits: fc.nat(3),
  spare: fc.nat(1),
  // With a cost and no rate, work is measured, waits in the controller, and is taken back from a swamped unit.
  capacityBps: fc.constantFrom(2e7, 1e8, 1e9, undefined, undefined),
  packetCostUs: fc.constantFrom(0, 0, 300, 5000, 30_000),
  unitIdleUs: fc.constantFrom(100, 1000, 1e6),
  flowIdleUs: fc.constantFrom(150, 400, 3000, 300e6),
  maxFlows: fc.constantFrom(1000, 1000, 5, 2),
  ports: fc.constantFrom('1024-65535', '5000-5003'),
  window: fc.constantFrom(4, 32, 1024),
  startupUs: fc.constantFrom(0, 300, 100_000),
  jitterUs: fc.constantFrom(0, 100, 1500),
  jitterSeed: fc.noBias(fc.nat()),
  /** Before and after a NAT. */
  nfs: fc.tuple(nfPlans, nfPlans),
  shared: fc.record({ maxKeys: fc.constantFrom(1000, 1000, 4), maxBytes: fc.constantFrom(1e6, 1e6, 300) }),
});

export type Schedule = (typeof schedules extends fc.Arbitrary<infer Value> ? Value : never) & { isUnpaced?: boolean };

type Overrides = Parameters<typeof makeSettings>[0];

function packetsOf(schedule: Schedule) {
  let atUs = 0;
  return schedule.packets.map((one) => {
    atUs += one.gapUs;
    const flow = one.flow % schedule.flows;
    const tcpFlags = flow < schedule.tcpFlows ? one.tcpFlags : undefined;
    return { ...one, flow, atUs, tcpFlags, vlanId: one.isReply ? schedule.replyVlanId : 0 };
  });
}

/** Live traffic bears the host's time, so only a capture gets these. */
function stampedPacketsOf(schedule: Schedule) {
  const packets = packetsOf(schedule);
  const stretchPackets = Math.ceil(packets.length / (schedule.restarts + 1));
  return packets.map((one, index) => {
    const stretch = Math.floor(index / stretchPackets);
    const atUs = one.atUs - packets[stretch * stretchPackets].atUs - stretch * schedule.restartsEarlierUs;
    return { ...one, atUs: STAMPS[one.stamp](atUs) };
  });
}

function settingsOf(schedule: Schedule, overrides: Overrides) {
  const { minUnits: min, moreUnits, spare, capacityBps, stateTransfer, loggers, controllers, leases } = schedule;
  const max = Math.max(min + moreUnits, leases === 'whole' ? controllers : 1);
  return makeSettings({
    strategies: {
      detector: DETECTORS[schedule.detector],
      estimator: ESTIMATORS[schedule.estimator],
      loadMeter: METERS[schedule.loadMeter],
      assigner: ASSIGNERS[schedule.assigner],
      replicator: REPLICATORS[schedule.replicator],
    },
    stateTransfer,
    loggers,
    controllers,
    leases,
    units: { min, max, spare, capacityBps, idleTimeoutUs: schedule.unitIdleUs },
    flows: { max: schedule.maxFlows, idleTimeoutUs: schedule.flowIdleUs },
    ...overrides,
  });
}

function addJitter(network: Network, { jitterSeed, jitterUs }: Schedule) {
  let state = jitterSeed | 1;
  network.delayUs = () => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    // Mostly short, now and then long: that reorders messages across links.
    return ((state >>> 8) / 2 ** 24) ** 4 * jitterUs;
  };
}

/** `spares`: keep within the faults that the promise covers. */
export function runSchedule(
  schedule: Schedule,
  overrides: Overrides = {},
  spares = true,
  chain = makeChain(schedule.ports),
) {
  const { window, startupUs, packetCostUs, controllers: lanes } = schedule;
  const observers = [schedule.faults, schedule.managerFaults].map(
    (faults) => new Saboteur(faults, { spares, lanes, startupUs }),
  );
  const capture = makeCapture(stampedPacketsOf(schedule));
  const settings = settingsOf(schedule, overrides);
  const trial = new Trial({
    capture,
    chain,
    settings,
    window,
    startupUs,
    packetCostUs,
    observers,
    isUnpaced: schedule.isUnpaced,
    beforePacket(unit) {
      // As for cheap calls in a long run, few are timed. A timed output is released alone.
      const { role } = trial.simulation.network.nodes[unit];
      if (schedule.isUnpaced) role.executor.timer.stride = 13;
    },
  });
  for (const saboteur of observers) saboteur.simulation = trial.simulation;
  addJitter(trial.simulation.network, schedule);
  const verdict = trial.judge();
  return { ...verdict, struck: observers.flatMap(({ struck }) => struck), zombieMessages: trial.fenced.attempts };
}

function runFailover(schedule: Schedule) {
  const { window, startupUs, packetCostUs, ports } = schedule;
  const observers = [schedule.faults, schedule.managerFaults, schedule.controllerFaults].map(
    (faults) => new Saboteur(faults, { spares: true, lanes: 1, startupUs, hasTakeovers: true }),
  );
  // Half of the runs keep their flows through any outage.
  const idleTimeoutUs = schedule.jitterSeed % 2 === 0 ? 300e6 : schedule.flowIdleUs;
  const settings = settingsOf(schedule, { controllers: 1, flows: { max: 1000, idleTimeoutUs } });
  const failover = new Failover({
    packets: packetsOf(schedule),
    settings,
    ports,
    window,
    startupUs,
    packetCostUs,
    observers,
    shares: schedule.nfs[0].readsPayload,
    saved: schedule.jitterSeed % 4 < 2 ? new NewestCopies() : undefined,
  });
  for (const saboteur of observers) saboteur.simulation = failover;
  addJitter(failover.network, schedule);
  const verdict = failover.judge();
  return { ...verdict, struck: observers.flatMap(({ struck }) => struck) };
}

type Outcome = Pick<ReturnType<typeof runSchedule>, 'summary' | 'violations' | 'struck' | 'zombieMessages'> & {
  /** Flows that had packets released by more than one controller. */
  flowsTakenOver?: number;
  /** The takeovers across which shared keys were seen to go on. */
  keysTakenOver?: number;
};

/** What must hold of a schedule. Each returns the run and its violations. */
export const properties: Record<string, (schedule: Schedule) => Outcome> = {
  /** Faults that leave a copy of all state change nothing. */
  survivable: (schedule) => runSchedule(schedule),

  /** Nor do they for NFs that answer, resize, tick and share. */
  drawn(schedule) {
    const [first, last] = schedule.nfs.map((plan, place) => drawnNf(`drawn${place}`, plan));
    // Flows tick for as long as they live, also through a year in the capture.
    const brief = { ...schedule, flowIdleUs: Math.min(schedule.flowIdleUs, 6000) };
    return runSchedule(brief, { shared: schedule.shared }, true, makeChain(schedule.ports, first, last));
  },

  /** Nor for a capture that runs as fast as it can, whose packets are sent, released and settled a group at a time. */
  unpaced(schedule) {
    const { packets, jitterSeed } = schedule;
    const long = [...packets, ...packets];
    const settings = { assigner: 'deadline', controllers: 1, capacityBps: undefined, isUnpaced: true } as const;
    const packetCostUs = jitterSeed % 4 === 0 ? schedule.packetCostUs || 1 : 4;
    const flowIdleUs = jitterSeed % 3 === 0 ? schedule.flowIdleUs : 300e6;
    return runSchedule({ ...schedule, ...settings, packets: long, packetCostUs, flowIdleUs });
  },

  /** Any faults, in any recovery mode: every packet still ends once, in order, and no loss goes unreported. */
  lossy(schedule) {
    const recovery = (['replay', 'logger', 'none'] as const)[schedule.jitterSeed % 3];
    const outcome = runSchedule(schedule, { recovery }, false);
    const { packets, flowsReset } = outcome.summary;
    const excused = packets.lost + flowsReset > 0 ? ['I1', 'output'] : [];
    return { ...outcome, violations: outcome.violations.filter(({ invariant }) => !excused.includes(invariant)) };
  },

  /** A service's controller dies too. Its successor goes on with every flow's port and state, and the shared keys. */
  failover: runFailover,
};

/** Throws, with the command that replays the smallest failure that was found. */
export function checkSchedules(
  name: string,
  seed: number,
  numRuns: number,
  path = '',
  seen?: (outcome: Outcome) => void,
) {
  const property = fc.property(schedules, (schedule) => {
    const outcome = properties[name](schedule);
    seen?.(outcome);
    const found = outcome.violations.map(({ invariant, detail }) => `${invariant}: ${detail}`);
    if (found.length > 0) throw new Error(`${found.join('; ')} (after: ${outcome.struck.join(', ')})`);
  });
  const details = fc.check(property, { seed, numRuns, ...(path === '' ? {} : { path, endOnFailure: true }) });
  if (!details.failed) return;
  const replay = `npm run soak -- --replay ${name}/${seed}/${details.counterexamplePath}`;
  throw new Error(`${(details.errorInstance as Error).message}\nReplay it with: ${replay}`, {
    cause: details.errorInstance,
  });
}
