import type { NodeId, Roster } from '@snf/core';

/** Manager to standby: all that it needs to lead, should the manager be gone by then. */
export interface Briefing {
  readonly type: 'briefing';
  /** The request that makes a controller lead, without its term. */
  readonly lead: { readonly type: string };
  readonly roster: Roster;
  readonly maxUnits: number;
  /** The latest one, if there has been any. */
  readonly leader: { readonly term: number; readonly podName: string } | undefined;
  /** It shares the manager's node, and another standby does not. */
  readonly yields: boolean;
}

/** The leader returns it to the manager if no copy of the state is missing or behind. */
export interface Audit {
  readonly type: 'audit';
  readonly workers: readonly NodeId[];
}

/** What a controller that holds the Lease tells each manager. */
export interface Elected {
  readonly type: 'elected';
  readonly term: number;
}
