import type { NodeId, Role } from '@snf/core';
import type { Agenda } from './agenda.ts';

export type NodeKind = 'fleet' | 'controller' | 'unit' | 'logger';

/** One simulated process. */
export class Node {
  readonly id: NodeId;
  readonly kind: NodeKind;
  /** The unit that a logger serves; any other node's own id. */
  readonly unit: NodeId;
  readonly role: Role;
  state: 'up' | 'frozen' | 'dead' = 'up';
  /** The fleet has declared it dead, whether or not it is. */
  isFenced: boolean = false;
  /** When a unit will have served the packets that are on their way to it. */
  busyUntilUs: number = 0;

  private readonly agenda: Agenda;
  private readonly missed: (() => void)[] = [];
  private alarmUs: number = Infinity;

  constructor(id: NodeId, kind: NodeKind, unit: NodeId, role: Role, agenda: Agenda) {
    this.id = id;
    this.kind = kind;
    this.unit = unit;
    this.role = role;
    this.agenda = agenda;
  }

  /** Does it now, or when the node thaws, or never. */
  act(action: () => void): void {
    if (this.state === 'frozen') this.missed.push(action);
    else if (this.state === 'up') {
      action();
      this.flush();
    }
  }

  flush(): void {
    if (this.state !== 'up') return;
    this.role.flush(this.agenda.nowUs);
    // A controller's deadline takes a look at every unit, and only matters in silence: the simulation asks then.
    if (this.kind === 'controller') return;
    const { deadlineUs } = this.role;
    if (deadlineUs >= this.alarmUs) return;
    this.alarmUs = deadlineUs;
    this.agenda.at(deadlineUs, this.ring);
  }

  thaw(): void {
    if (this.state !== 'frozen') return;
    this.state = 'up';
    for (const action of this.missed.splice(0)) this.act(action);
    this.flush();
  }

  private readonly ring = (): void => {
    if (this.agenda.nowUs < this.alarmUs) return;
    this.alarmUs = Infinity;
    this.flush();
  };
}
