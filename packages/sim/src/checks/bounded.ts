import { LogType, type Message, MessageType } from '@snf/core';
import type { Node } from '../node.ts';
import type { Observer } from '../observer.ts';
import { packetsIn, ticketsIn } from './records.ts';
import type { Report } from './violations.ts';

export interface Bounds {
  readonly window: number;
  readonly maxUnits: number;
  readonly maxFlows: number;
}

/** I6: the work in flight, the flow table and the units stay within their limits. */
export class Bounded implements Observer {
  private readonly report: Report;
  private readonly bounds: Bounds;
  /** Per lane, the tickets that were sent and have had no output since. */
  private readonly inFlight: Set<number>[] = [];

  constructor(report: Report, bounds: Bounds) {
    this.report = report;
    this.bounds = bounds;
  }

  sent(_from: Node, _to: Node, message: Message): void {
    const { window, maxUnits, maxFlows } = this.bounds;
    if (message.control?.kind === 'roster') {
      const ready = message.control.units.filter((unit) => unit.status === 'ready').length;
      if (ready > maxUnits) this.report('I6', `${ready} units run, and the limit is ${maxUnits}`);
    }
    if (message.type !== MessageType.work) return;
    const tickets = this.inFlight[message.lane] ?? new Set();
    this.inFlight[message.lane] = tickets;
    for (const { ticket, flow } of packetsIn(message)) {
      tickets.add(ticket);
      // A flow that has ended keeps its slot until its end has been released.
      if (flow >= maxFlows + window + 1) this.report('I6', `flow slot ${flow} is in use`);
    }
    if (tickets.size > window) this.report('I6', `${tickets.size} packets are in flight, and the window is ${window}`);
  }

  delivering(_from: Node, _to: Node, message: Message): void {
    if (message.type !== LogType.outputs) return;
    for (const ticket of ticketsIn(message)) this.inFlight[message.lane]?.delete(ticket);
  }
}
