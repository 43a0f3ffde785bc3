import type { NodeId, Roster } from '../wire/control.ts';
import type { ChainOutline } from './admitter.ts';

/**
 * One controller's way from a chain to the next. A unit runs one chain for life, so no packet has to wait: the fleet
 * lists new units, the controller takes them up in place of the old, and each packet counts under the chain that ran it.
 */
export class ChainSwitch {
  readonly next: ChainOutline;
  /** Whether the fleet has listed the new units. A reload that fails never gets so far. */
  isDue: boolean = false;
  /** Once admission follows the new chain: how many tickets had been given by then. */
  earlierTickets: number | undefined = undefined;
  private readonly oldNames: readonly string[];
  private readonly generation: number;
  private readonly newUnits: Set<NodeId> = new Set();

  constructor(oldNames: readonly string[], next: ChainOutline, generation: number) {
    this.oldNames = oldNames;
    this.next = next;
    this.generation = generation;
  }

  handleRoster({ generation, units }: Roster): void {
    this.isDue ||= generation === this.generation;
    if (this.isDue) for (const { id, status } of units) if (status === 'ready') this.newUnits.add(id);
  }

  isNew(unit: NodeId): boolean {
    return this.newUnits.has(unit);
  }

  /** The NFs that a unit runs. */
  namesAt(unit: NodeId): readonly string[] {
    return this.isNew(unit) ? this.next.names : this.oldNames;
  }
}
