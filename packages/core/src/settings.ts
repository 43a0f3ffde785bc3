import type { Detector, Estimator } from '@snf/flowlet';
import { RECOVERY_MODES } from '@snf/ft/internal';
import type { Assigner, LoadMeter } from '@snf/packing';
import type { Replicator } from '@snf/replication';
import type { SharedLimits, Tunnels } from '@snf/runtime/internal';
import type { NodeId } from './wire/control.ts';

/** With a detector that has no timeout, state is written after half of the paper's. */
const UNTIMED_WRITE_IDLE_US: number = 250;

/** Each call makes a new strategy. */
export interface Strategies {
  detector(): Detector;
  estimator(): Estimator;
  loadMeter(): LoadMeter;
  assigner(): Assigner;
  replicator(): Replicator;
}

export interface UnitLimits {
  /** Undefined when it is measured. */
  readonly capacityBps: number | undefined;
  readonly min: number;
  readonly max: number;
  readonly spare: number;
  readonly idleTimeoutUs: number;
  /** How long one call of an NF may take. Hosts enforce it. */
  readonly hangTimeoutUs?: number;
}

export interface FlowLimits {
  readonly max: number;
  readonly idleTimeoutUs: number | undefined;
  readonly vlans: 'join' | 'strict';
  readonly maxStateBytes: number;
  /** Of all flows at one unit. Default: no bound. */
  readonly maxTotalStateBytes?: number;
}

/** The part of a config that roles act on. */
export interface Settings {
  readonly strategies: Strategies;
  readonly stateTransfer: 'proactive' | 'reactive' | 'external';
  readonly clock: 'counter' | 'none';
  readonly recovery: 'replay' | 'logger' | 'none';
  readonly loggers: number;
  readonly units: UnitLimits;
  readonly flows: FlowLimits;
  readonly shared?: SharedLimits;
  /** Unset, the chain decides. */
  readonly tunnels?: Tunnels | undefined;
  readonly controllers: number;
  /** `whole`: no two controllers share a unit, as if each ran alone. */
  readonly leases: 'fractional' | 'whole';
  readonly seed: number;
}

/** What units and loggers need to know. It is plain data, so it can be sent to them. */
export interface WorkerSettings {
  readonly clock: Settings['clock'];
  readonly loggers: number;
  /** How long a flow is idle before its state is pushed. */
  readonly pushIdleUs: number;
  /** The external store, if state moves through one. Whoever runs the unit names it. */
  readonly store?: NodeId;
  /** Whether state goes only to other units, and never to an external store. */
  readonly movesStateDirectly?: boolean;
  readonly sendsEvents: boolean;
  readonly maxTotalStateBytes?: number;
  /** Loggers then know every flow's clock, which a controller that takes over needs. */
  readonly logsEveryPacket?: boolean;
}

export function loggersPerUnit(settings: Settings): number {
  return RECOVERY_MODES[settings.recovery].logs ? settings.loggers : 0;
}

/** Half the flowlet timeout; Infinity when state is never pushed to peers. */
export function pushIdleUs(settings: Settings): number {
  return settings.stateTransfer === 'proactive' ? settings.strategies.detector().timeoutUs / 2 : Infinity;
}

function writeIdleUs(settings: Settings): number {
  const { timeoutUs } = settings.strategies.detector();
  return Number.isFinite(timeoutUs) ? timeoutUs / 2 : UNTIMED_WRITE_IDLE_US;
}

export function workerSettings(settings: Settings, sendsEvents: boolean): WorkerSettings {
  const idleUs = settings.stateTransfer === 'external' ? writeIdleUs(settings) : pushIdleUs(settings);
  return {
    clock: settings.clock,
    loggers: loggersPerUnit(settings),
    // JSON has no Infinity, and a unit that is given no replicas to push to never looks at this.
    pushIdleUs: Number.isFinite(idleUs) ? idleUs : 0,
    movesStateDirectly: settings.stateTransfer !== 'external',
    sendsEvents,
    maxTotalStateBytes: settings.flows.maxTotalStateBytes,
  };
}

/** Into how many parts the manager cuts a unit. A lone controller has nobody to leave the rest to. */
export function leaseParts({ controllers, leases }: Pick<Settings, 'controllers' | 'leases'>): number {
  return controllers > 1 && leases === 'fractional' ? 10 : 1;
}
