import type { NodeId } from '@snf/core';
import type { Incident } from './incident.ts';
import type { Launch, Launcher } from './launcher.ts';
import type { ChainData, ProcessRole } from './notes.ts';
import type { Owner } from './owner.ts';

export interface Process {
  readonly role: ProcessRole;
  readonly owner: Owner | undefined;
  /** The chain that it was last given, once it has been set up. */
  chain?: ChainData;
  /** Why it was stopped. */
  cause?: string;
  /** It is kept, since a launcher forgets it with the process. */
  place?: string;
  hasAnswered: boolean;
  /** Once it is ready. */
  address?: string;
}

export function incidentOf(id: NodeId, process: Process, losesState: boolean): Incident {
  const { role, address, place = '', cause = 'it exited' } = process;
  return { kind: address === undefined ? 'failedStart' : 'crash', role, id, place, cause, losesState };
}

/** What a supervisor knows of each of its processes, until it is gone. */
export class ProcessTable extends Map<NodeId, Process> {
  private readonly launcher: Launcher;

  constructor(launcher: Launcher) {
    super();
    this.launcher = launcher;
  }

  /** Those that have been given a chain. */
  get controllers(): NodeId[] {
    const isSetUp = ({ chain, address }: Process): boolean => chain !== undefined || address !== undefined;
    return [...this].flatMap(([id, process]) => (process.role === 'controller' && isSetUp(process) ? id : []));
  }

  list(): { id: NodeId; role: ProcessRole; place: string }[] {
    return [...this].map(([id, { role }]) => ({ id, role, place: this.launcher.placeOf(id) }));
  }

  start(launch: Launch): void {
    this.launcher.start(launch);
    this.notePlace(launch.ticket.id);
  }

  notePlace(id: NodeId): void {
    const process = this.get(id);
    if (process !== undefined) process.place = this.launcher.placeOf(id);
  }

  /** The first cause counts. */
  stop(id: NodeId, cause?: string): void {
    const process = this.get(id);
    if (process !== undefined) process.cause ??= cause;
    this.launcher.stop(id);
  }
}
