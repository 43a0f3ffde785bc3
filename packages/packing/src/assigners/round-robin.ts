import type { Assigner, Flowlet, Unit } from '../interfaces.ts';

/** Each unit in turn, whatever its load. With more than one unit, every flowlet leaves its flow's last unit. */
export function roundRobinAssigner(): Assigner {
  let last = -1;
  return {
    assign(flowlet: Flowlet, units: readonly Unit[]): number {
      if (++last >= units.length) last = 0;
      if (last === flowlet.previous && ++last >= units.length) last = 0;
      return last;
    },
  };
}
