import type { Candidate, Replicator } from '../interfaces.ts';
import { checkedK, chooseFirst, type ReplicaCountOptions } from './common.ts';

/** The k other units with the lowest utilization. Ties go to the lowest id. */
export function leastLoadedReplicator(options: ReplicaCountOptions = {}): Replicator {
  const k = checkedK(options);
  return {
    choose(units: readonly Candidate[], holder: number, chosen: Int32Array): number {
      if (k === 0 || k >= units.length - 1) return chooseFirst(k, units.length, holder, chosen);
      // `chosen` holds the best so far, in order.
      let count = 0;
      let worstUtilization = Infinity;
      for (let index = 0; index < units.length; index++) {
        const utilization = units[index].utilization;
        if (index === holder || (count === k && utilization >= worstUtilization)) continue;
        let at = count < k ? count++ : k - 1;
        for (; at > 0 && units[chosen[at - 1]].utilization > utilization; at--) chosen[at] = chosen[at - 1];
        chosen[at] = index;
        worstUtilization = units[chosen[count - 1]].utilization;
      }
      return count;
    },
  };
}
