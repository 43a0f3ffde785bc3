import type { Lease } from '@snf/packing';

/** Names one process for its whole life. Ids are never reused, so to ignore an id is to fence that process. */
export type NodeId = number;

export interface Member {
  readonly id: NodeId;
  /** Where the process listens; only the transport reads it. */
  readonly address: string;
}

export interface RosterUnit extends Member {
  /**
   * `leaving`: it will be stopped, unless a controller turns out to use it. `outdated`: it runs the chain from before a
   * reload, and is stopped once its flows have left.
   */
  readonly status: 'ready' | 'leaving' | 'outdated' | 'dead';
  readonly loggers: readonly Member[];
}

export interface Failure {
  readonly role: 'unit' | 'logger';
  readonly node: NodeId;
  readonly unit: NodeId;
  readonly detectUs: number;
}

/** Fleet to controllers and the manager: the units that exist. */
export interface Roster {
  readonly kind: 'roster';
  readonly version: number;
  readonly units: readonly RosterUnit[];
  readonly manager?: Member;
  /** Names the reload that brought the chain of the units that are ready. */
  readonly generation?: number;
  /** The deaths since the roster before. */
  readonly failures: readonly Failure[];
}

/** To the fleet: the units that a controller has work or state on, or the manager has leased, and how many more. */
export interface Usage {
  readonly kind: 'usage';
  readonly version: number;
  readonly using: readonly NodeId[];
  readonly wanted: number;
}

/** To the fleet: a link to this process broke. */
export interface Suspicion {
  readonly kind: 'suspicion';
  readonly node: NodeId;
}

/** To the fleet's host: this unit's outputs are late. It is no accusation, only a reason to look at the process. */
export interface Overdue {
  readonly kind: 'overdue';
  readonly node: NodeId;
}

/** To the fleet: a sign of life from the middle of a long step. */
export interface Alive {
  readonly kind: 'alive';
}

export interface ViewUnit {
  /** A controller's small number for the unit, which work records use in place of its id. */
  readonly index: number;
  readonly unit: Member;
  readonly alive: boolean;
  readonly loggers: readonly Member[];
}

/**
 * Controller to units and loggers, in order with its packets. A new epoch is a barrier: a unit discards its parked
 * packets, and says so through its log. The state of a dead unit is pulled from its first logger.
 */
export interface View {
  readonly kind: 'view';
  readonly units: readonly ViewUnit[];
}

/** Unit to controller: a link to a peer broke, so pulls may have been lost. */
export interface Stalled {
  readonly kind: 'stalled';
  readonly peer: NodeId;
}

/** Unit to controller: it is about to run a suspect. If it dies now, that packet killed it. */
export interface Attempt {
  readonly kind: 'attempt';
  readonly ticket: number;
}

/** Unit to controller: how many units like it its machine's cores can keep busy. */
export interface Crowding {
  readonly kind: 'crowding';
  readonly unitsThatFit: number;
}

/** Controller to a unit that has work and is silent, and its answer. */
export interface Ping {
  readonly kind: 'ping' | 'pong';
}

/** Controller to manager: how many units it wants in all. `holding` is for a manager that has just started. */
export interface Ask {
  readonly kind: 'ask';
  readonly serial: number;
  readonly units: number;
  readonly holding: readonly Lease[];
}

/** Manager to controller: all its leases. `isPending`: more will follow once units have started. */
export interface Grant {
  readonly kind: 'grant';
  readonly serial: number;
  readonly leases: readonly Lease[];
  readonly isPending: boolean;
}

/** A splitter's hello to a controller. */
export interface Attach {
  readonly kind: 'attach';
}

export interface Recovery {
  role: 'unit' | 'logger';
  /** From the fault, or the last sign of life before it, to the verdict. */
  detectUs: number;
  /** From the verdict until the replayed packets were released, or the new logger had caught up. */
  restoreUs: number;
  replayed: number;
}

/** Controller to splitter. */
export interface Progress {
  readonly kind: 'progress';
  readonly isReady: boolean;
  readonly isRecovering: boolean;
  readonly recoveries: readonly Recovery[];
  readonly flowsReset: number;
  readonly units: readonly { readonly unit: NodeId; readonly logger: NodeId | undefined }[];
}

/** Between the programs that host roles, such as a heartbeat. No role reads it. */
export interface HostNote {
  readonly kind: 'host';
  readonly note: unknown;
}

/** The messages that are rare enough to travel as JSON. */
export type Control =
  | Roster
  | Usage
  | Suspicion
  | Overdue
  | Alive
  | View
  | Stalled
  | Attempt
  | Crowding
  | Ping
  | Ask
  | Grant
  | Attach
  | Progress
  | HostNote;
