import type { Node } from '../../src/node.ts';
import type { Observer } from '../../src/observer.ts';
import type { Simulation } from '../../src/simulation.ts';

export interface Fault {
  kind: 'crash' | 'freeze' | 'stall' | 'break';
  /** It strikes as this many more messages have been sent, so that faults fall into races and recoveries. */
  afterMessages: number;
  /** Picks the victim, and a broken link's other end. */
  pick: number;
  /** For a crash, how long what it had sent still arrives; for a freeze, how much longer than detection it lasts. */
  spanUs: number;
}

const LONGER_THAN_DETECTION_US = 1_700_000;

/** Injects faults. When `spares` is set, it skips one that could destroy the last copy of some state. */
export class Saboteur implements Observer {
  simulation!: Simulation<never>;
  readonly struck: string[] = [];
  private readonly faults: Fault[];
  private readonly spares: boolean;
  private readonly doomed = new Set<Node>();
  private readonly unproven = new Set<Node>();
  private readonly seated = new Set<number>();
  private messages = 0;

  constructor(faults: Fault[], spares: boolean) {
    this.faults = [...faults];
    this.spares = spares;
  }

  started(node: Node) {
    // A replacement holds nothing until it has caught up.
    const siblings = this.simulation?.network.nodes.filter((other) => other?.unit === node.unit) ?? [];
    if (node.kind === 'logger' && siblings.some((other) => other?.isFenced)) this.unproven.add(node);
  }

  delivering(from: Node, _to: Node, { control }) {
    if (control?.kind === 'caughtUp') this.unproven.delete(from);
  }

  sent(_from: Node, to: Node, { control }) {
    if (control?.kind === 'view') this.seated.add(to.unit);
    if (this.faults.length === 0 || ++this.messages <= this.faults[0].afterMessages) return;
    this.messages = 0;
    const fault = this.faults.shift() as Fault;
    this.simulation.agenda.at(0, () => this.strike(fault));
  }

  private strike({ kind, pick, spanUs }: Fault) {
    const { machines, network } = this.simulation;
    const workers = [...machines.running('unit'), ...machines.running('logger')];
    const inUse = workers.filter((node) => this.seated.has(node.unit) || pick % 7 === 0);
    const victim = inUse[pick % inUse.length];
    if (victim === undefined) return;
    if (kind === 'stall') machines.freeze(victim, spanUs);
    else if (kind === 'break') {
      const others = [
        ...machines.running('controller'),
        ...inUse.filter((node) => node !== victim && node.kind === 'unit'),
      ];
      const other = others[(pick >> 8) % others.length];
      // The fleet condemns the far end of a controller's or a log's link; a link between peers costs nobody.
      const isPeerLink = other.kind === 'unit' && other.id !== victim.unit;
      if (!isPeerLink && !this.doom(victim, workers)) return;
      network.breakLink(victim, other);
    } else if (!this.doom(victim, workers)) return;
    else if (kind === 'freeze') machines.freeze(victim, LONGER_THAN_DETECTION_US + spanUs * 100);
    else {
      let links = 0;
      machines.crash(victim, () => ((pick >> links++) & 1) * spanUs);
    }
    this.struck.push(`${kind} ${victim.kind}`);
  }

  private doom(victim: Node, workers: Node[]) {
    const isCopy = (node: Node) =>
      node !== victim && node.unit === victim.unit && !this.doomed.has(node) && !this.unproven.has(node);
    if (this.spares && !workers.some(isCopy)) return false;
    this.doomed.add(victim);
    return true;
  }
}
