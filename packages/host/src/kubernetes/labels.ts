import type { V1Pod } from '@kubernetes/client-node';

/** The chart uses these too. */
export const Label = {
  instance: 'app.kubernetes.io/instance',
  role: 'app.kubernetes.io/component',
  /** Changes with all that a reload cannot. A manager works only with pods of its own revision. */
  revision: 'snf/revision',
  /** Changes with the config and the files. */
  digest: 'snf/digest',
  /** A digest of the NFs that a unit was started with. */
  chain: 'snf/chain',
  id: 'snf/id',
  unit: 'snf/unit',
  leader: 'snf/leader',
  /** The manager that holds its Lease. */
  active: 'snf/active',
} as const;

export function labelOf(pod: V1Pod, label: keyof typeof Label): string | undefined {
  return pod.metadata?.labels?.[Label[label]];
}

export function nameOf(pod: V1Pod): string {
  return pod.metadata?.name ?? '';
}
