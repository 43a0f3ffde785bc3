import { LogType, SILENCE_LIMIT_US } from '@snf/core';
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

/** A crash or freeze of a process that holds no flow's state. */
export interface RoleFault extends Fault {
  kind: 'crash' | 'freeze' | 'stall';
  role: 'manager' | 'controller';
}

export interface Rules {
  /** Skip a fault that could destroy the last copy of some state. */
  spares: boolean;
  lanes: number;
  startupUs: number;
  /** A successor keeps only one logger of a dead unit, so none of them can be spared. */
  hasTakeovers?: boolean;
}

const LONGER_THAN_DETECTION_US = 1_700_000;

/** Injects faults, one after the other. */
export class Saboteur implements Observer {
  simulation!: Pick<Simulation<never>, 'agenda' | 'network' | 'machines'>;
  readonly struck: string[] = [];
  private readonly faults: (Fault | RoleFault)[];
  private readonly rules: Rules;
  private readonly doomed = new Set<Node>();
  private readonly unproven = new Map<Node, Set<number>>();
  private readonly inUse = new Set<number>();
  private messages = 0;

  constructor(faults: (Fault | RoleFault)[], rules: Rules) {
    this.faults = [...faults];
    this.rules = rules;
  }

  started(node: Node) {
    // A replacement holds nothing until it has caught up in every lane.
    const siblings = this.simulation?.network.nodes.filter((other) => other?.unit === node.unit) ?? [];
    if (node.kind === 'logger' && siblings.some((other) => other?.isFenced)) this.unproven.set(node, new Set());
  }

  delivering(from: Node, _to: Node, { type, lane }) {
    if (type !== LogType.caughtUp) return;
    if (this.unproven.get(from)?.add(lane).size === this.rules.lanes) this.unproven.delete(from);
  }

  sent(_from: Node, to: Node, { control }) {
    if (control?.kind === 'view') this.inUse.add(to.unit);
    if (this.faults.length === 0 || ++this.messages <= this.faults[0].afterMessages) return;
    this.messages = 0;
    const fault = this.faults.shift() as Fault | RoleFault;
    this.simulation.agenda.at(0, () => ('role' in fault ? this.strikeRole(fault) : this.strike(fault)));
  }

  private strikeRole({ role, kind, pick, spanUs }: RoleFault) {
    const { machines } = this.simulation;
    const [victim] = machines.running(role);
    if (victim?.state !== 'up') return;
    let links = 0;
    if (kind === 'crash') machines.crash(victim, () => ((pick >> links++) & 1) * spanUs);
    else if (kind === 'stall') machines.freeze(victim, spanUs);
    // It wakes while its successor starts, takes over, or has just begun to serve.
    else machines.freeze(victim, SILENCE_LIMIT_US + this.rules.startupUs + 1 + spanUs * (pick % 4) - (pick % 2) * 200);
    this.struck.push(`${kind} ${role}`);
  }

  private strike({ kind, pick, spanUs }: Fault) {
    const { machines, network } = this.simulation;
    const workers = [...machines.running('unit'), ...machines.running('logger')];
    const inUse = workers.filter((node) => this.inUse.has(node.unit) || pick % 7 === 0);
    const victim = inUse[pick % inUse.length];
    if (victim === undefined) return;
    if (kind === 'stall') machines.freeze(victim, spanUs);
    else if (kind === 'break') {
      const others = [
        ...machines.running('controller'),
        ...inUse.filter((node) => node !== victim && node.kind === 'unit'),
      ];
      const other = others[(pick >> 8) % others.length];
      if (other === undefined) return;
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
    if (this.rules.hasTakeovers && [...this.doomed].some((node) => node.id === victim.unit)) return false;
    if (this.rules.spares && !workers.some(isCopy)) return false;
    this.doomed.add(victim);
    return true;
  }
}
