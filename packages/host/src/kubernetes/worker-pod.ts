import type { V1Pod, V1WeightedPodAffinityTerm } from '@kubernetes/client-node';
import type { Launch } from '../launcher.ts';

/** The chart uses these too. */
export const Label = {
  instance: 'app.kubernetes.io/instance',
  role: 'app.kubernetes.io/component',
  /** Changes with the image and the config. A manager works only with pods of its own revision. */
  revision: 'snf/revision',
  id: 'snf/id',
  unit: 'snf/unit',
  leader: 'snf/leader',
} as const;

export function labelOf(pod: V1Pod, label: keyof typeof Label): string | undefined {
  return pod.metadata?.labels?.[Label[label]];
}

/** The chart's template, filled in for one unit or logger. */
export function workerPod(template: V1Pod, { role, unit, ticket: { id } }: Launch, suffix: string): V1Pod {
  const { metadata = {}, spec = { containers: [] }, ...rest } = structuredClone(template);
  const group = { [Label.instance]: labelOf(template, 'instance') ?? '', [Label.unit]: `${unit}` };
  // A unit's pod has the term too, since either can be scheduled first.
  const apart: V1WeightedPodAffinityTerm = {
    weight: 100,
    podAffinityTerm: { topologyKey: 'kubernetes.io/hostname', labelSelector: { matchLabels: group } },
  };
  spec.affinity ??= {};
  spec.affinity.podAntiAffinity ??= {};
  spec.affinity.podAntiAffinity.preferredDuringSchedulingIgnoredDuringExecution ??= [];
  spec.affinity.podAntiAffinity.preferredDuringSchedulingIgnoredDuringExecution.push(apart);
  spec.containers[0].args = [`snf-${role}`, `${id}`];
  const labels = { ...metadata.labels, ...group, [Label.role]: role, [Label.id]: `${id}` };
  return { ...rest, metadata: { ...metadata, name: `${metadata.name}-${role}-${id}-${suffix}`, labels }, spec };
}
