import type { Candidate, Replicator } from '../interfaces.ts';
import { checkedK, chooseFirst, type ReplicaCountOptions } from './common.ts';

/** The k other units with the lowest ids. */
export function firstKReplicator(options: ReplicaCountOptions = {}): Replicator {
  const k = checkedK(options);
  return {
    choose: (units: readonly Candidate[], holder: number, chosen: Int32Array): number =>
      chooseFirst(k, units.length, holder, chosen),
  };
}
