import { LogType, type Message } from '@snf/core';
import type { Node } from '../node.ts';
import type { Observer } from '../observer.ts';
import type { Report } from './violations.ts';

/** I5 for controllers: a unit or logger that has heard from a successor does nothing on its predecessors' word. */
export class Deposed implements Observer {
  /** How many messages from a predecessor were delivered to someone who knew. */
  attempts: number = 0;
  private readonly report: Report;
  /** By worker and lane. A successor's id is the higher one. */
  private readonly leaders: Map<string, number> = new Map();
  private hearing: { from: Node; to: Node } | undefined = undefined;

  constructor(report: Report) {
    this.report = report;
  }

  delivering(from: Node, to: Node, { lane }: Message): void {
    this.hearing = undefined;
    if (from.kind !== 'controller' || (to.kind !== 'unit' && to.kind !== 'logger')) return;
    const key = `${to.id} ${lane}`;
    if (from.id >= (this.leaders.get(key) ?? 0)) this.leaders.set(key, from.id);
    else {
      this.attempts++;
      this.hearing = { from, to };
    }
  }

  /** A unit that takes time over packets goes on with what it had heard before. */
  delivered(_from: Node, to: Node): void {
    if (to.stopwatch !== undefined) this.hearing = undefined;
  }

  /** The flush after the message counts too. Pushes and word of broken links need no message to set them off. */
  sent(sender: Node, _to: Node, { type, control }: Message): void {
    if (sender !== this.hearing?.to || type === LogType.states) return;
    if (control?.kind === 'stalled' || control?.kind === 'suspicion') return;
    this.report('I5', `${sender.kind} ${sender.id} acted on a message from controller ${this.hearing.from.id}`);
  }
}
