import type { NodeId, Role, Stopwatch } from '@snf/core';
import type { Agenda } from './agenda.ts';

export type NodeKind = 'fleet' | 'splitter' | 'controller' | 'manager' | 'unit' | 'logger' | 'store';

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
  /** For a unit that takes time over each packet, and hears nothing meanwhile. */
  stopwatch: Stopwatch | undefined = undefined;
  /** It sends what it has gathered no more often than this. */
  batchUs: number = 0;
  /** A lone controller's deadline takes a look at every unit, and only matters in silence: the simulation asks then. */
  setsAlarms: boolean = true;

  private readonly agenda: Agenda;
  private readonly missed: (() => void)[] = [];
  private flushedUs: number = -Infinity;
  private alarmUs: number = Infinity;

  constructor(id: NodeId, kind: NodeKind, unit: NodeId, role: Role, agenda: Agenda) {
    this.id = id;
    this.kind = kind;
    this.unit = unit;
    this.role = role;
    this.agenda = agenda;
  }

  /** Whether it is holding back what it gathers, and has set an alarm to send it. */
  get isGathering(): boolean {
    return this.alarmUs === this.flushedUs + this.batchUs;
  }

  /** Whether it is at work, or has things to catch up on. */
  get isOccupied(): boolean {
    return this.stopwatch !== undefined && (this.missed.length > 0 || this.stopwatch.readUs() > this.agenda.nowUs);
  }

  /** Does it now, or when the node thaws or has finished its work, or never. */
  act(action: () => void): void {
    if (this.state === 'frozen' || (this.state === 'up' && this.isOccupied)) this.missed.push(action);
    else if (this.state === 'up') {
      action();
      this.flush();
    }
  }

  flush(): void {
    if (this.state !== 'up') return;
    const { nowUs } = this.agenda;
    const freeUs = Math.max(this.flushedUs + this.batchUs, this.stopwatch?.readUs() ?? nowUs);
    if (nowUs < freeUs) {
      this.wakeAt(freeUs);
      return;
    }
    this.flushedUs = nowUs;
    if (this.stopwatch !== undefined) for (const action of this.missed.splice(0)) action();
    this.role.flush(nowUs);
    if (this.setsAlarms) this.wakeAt(this.role.deadlineUs);
    if (this.isOccupied) this.wakeAt(this.stopwatch?.readUs() ?? nowUs);
  }

  thaw(): void {
    if (this.state !== 'frozen') return;
    this.state = 'up';
    for (const action of this.missed.splice(0)) this.act(action);
    this.flush();
  }

  private wakeAt(atUs: number): void {
    if (atUs >= this.alarmUs) return;
    this.alarmUs = atUs;
    this.agenda.at(atUs, this.ring);
  }

  private readonly ring = (): void => {
    if (this.agenda.nowUs < this.alarmUs) return;
    this.alarmUs = Infinity;
    this.flush();
  };
}
