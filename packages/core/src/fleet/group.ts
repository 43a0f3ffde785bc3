import type { Failure, NodeId, RosterUnit } from '../wire/control.ts';

export type WorkerRole = Failure['role'];

export interface Worker {
  readonly id: NodeId;
  readonly role: WorkerRole;
  readonly group: Group;
  /** Once it is ready. */
  address: string | undefined;
  faultUs: number | undefined;
}

/** A unit with its loggers. */
export interface Group {
  readonly id: NodeId;
  status: 'starting' | RosterUnit['status'];
  loggers: Worker[];
  /** The roster that first showed it as leaving or dead. */
  version: number;
  address: string;
}

export function newGroup(id: NodeId, status: Group['status']): Group {
  return { id, status, loggers: [], version: 0, address: '' };
}

export function isReady(worker: Worker): boolean {
  return worker.address !== undefined;
}

/** Whether it takes work, or will. */
export function isLive({ status }: Group): boolean {
  return status === 'starting' || status === 'ready';
}

/** Nobody is told of a process that is still starting. */
export function rosterUnits(groups: readonly Group[]): RosterUnit[] {
  return groups.flatMap(({ id, address, status, loggers }) => {
    const members = loggers.filter(isReady).map((logger) => ({ id: logger.id, address: logger.address ?? '' }));
    return status === 'starting' ? [] : { id, address, status, loggers: members };
  });
}
