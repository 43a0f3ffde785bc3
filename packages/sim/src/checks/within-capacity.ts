import type { Control, Message } from '@snf/core';
import type { Node } from '../node.ts';
import type { Observer } from '../observer.ts';
import type { Report } from './violations.ts';

type Leases = Extract<Control, { kind: 'grant' }>['leases'];

/** The latest grants of one manager never lease a unit beyond its capacity. */
export class WithinCapacity implements Observer {
  private readonly report: Report;
  /** By manager and lane. */
  private readonly granted: Map<Node, Map<number, Leases>> = new Map();

  constructor(report: Report) {
    this.report = report;
  }

  sent(from: Node, _to: Node, { control, lane }: Message): void {
    if (control?.kind !== 'grant') return;
    this.granted.set(from, (this.granted.get(from) ?? new Map()).set(lane, control.leases));
  }

  /** A manager sends a round of grants in one step, so the round is whole when the first arrives. */
  delivering(from: Node, _to: Node, { control }: Message): void {
    if (control?.kind !== 'grant') return;
    const shares = new Map<number, number>();
    for (const { unit, share } of [...(this.granted.get(from)?.values() ?? [])].flat()) {
      const sum = (shares.get(unit) ?? 0) + share;
      shares.set(unit, sum);
      if (sum > 1 + 1e-9) this.report('leases', `manager ${from.id} has leased ${sum} of unit ${unit}`);
    }
  }
}
