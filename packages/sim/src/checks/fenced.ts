import type { Message } from '@snf/core';
import type { Node } from '../node.ts';
import type { Observer } from '../observer.ts';
import type { Report } from './violations.ts';

/** I5: whoever has been told that a process is dead does nothing on its word. */
export class Fenced implements Observer {
  /** How many messages from the dead were delivered to someone who knew. */
  attempts: number = 0;
  private readonly report: Report;
  private readonly knownDead: Map<string, Set<number>> = new Map();
  private hearing: { from: Node; to: Node } | undefined = undefined;

  constructor(report: Report) {
    this.report = report;
  }

  delivering(from: Node, to: Node, { control, lane }: Message): void {
    // A logger hears of its unit's death from each controller in turn.
    const knower = `${to.id} ${to.kind === 'logger' ? lane : ''}`;
    const dead = this.knownDead.get(knower) ?? new Set();
    this.knownDead.set(knower, dead);
    if (control?.kind === 'roster') for (const { node } of control.failures) dead.add(node);
    if (control?.kind === 'view' && to.kind === 'logger') {
      if (control.units.some((each) => each.unit.id === to.unit && !each.alive)) dead.add(to.unit);
    }
    if (!dead.has(from.id)) return;
    this.attempts++;
    this.hearing = { from, to };
  }

  delivered(): void {
    this.hearing = undefined;
  }

  sent(): void {
    this.accuse();
  }

  released(): void {
    this.accuse();
  }

  private accuse(): void {
    if (this.hearing === undefined) return;
    const { from, to } = this.hearing;
    this.report('I5', `${to.kind} ${to.id} acted on a message from ${from.kind} ${from.id}, which it knew was dead`);
  }
}
