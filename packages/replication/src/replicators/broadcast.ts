import type { Candidate, Replicator } from '../interfaces.ts';
import { chooseFirst } from './common.ts';

/** Every other unit. */
export function broadcastReplicator(): Replicator {
  return {
    choose: (units: readonly Candidate[], holder: number, chosen: Int32Array): number =>
      chooseFirst(units.length, units.length, holder, chosen),
  };
}
