import type { V1NodeSelectorTerm, V1Pod, V1WeightedPodAffinityTerm } from '@kubernetes/client-node';
import type { Launch } from '../launcher.ts';
import { Label, labelOf } from './labels.ts';

/** The chart's template, filled in for one unit or logger, which will run on none of the `shunned` nodes. */
export function workerPod(template: V1Pod, launch: Launch, suffix: string, shunned: readonly string[] = []): V1Pod {
  const { role, unit, ticket } = launch;
  const { metadata = {}, spec = { containers: [] }, ...rest } = structuredClone(template);
  const group = { [Label.instance]: labelOf(template, 'instance') ?? '', [Label.unit]: `${unit}` };
  // A unit's pod has the term too, since either can be scheduled first.
  const apart: V1WeightedPodAffinityTerm = {
    weight: 100,
    podAffinityTerm: { topologyKey: 'kubernetes.io/hostname', labelSelector: { matchLabels: group } },
  };
  spec.affinity = { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [apart] } };
  if (shunned.length > 0) {
    const elsewhere: V1NodeSelectorTerm = {
      matchFields: shunned.map((node) => ({ key: 'metadata.name', operator: 'NotIn', values: [node] })),
    };
    spec.affinity.nodeAffinity = { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [elsewhere] } };
  }
  spec.containers[0].args = [`snf-${role}`, `${ticket.id}`];
  const labels = { ...metadata.labels, ...group, [Label.role]: role, [Label.id]: `${ticket.id}` };
  return { ...rest, metadata: { ...metadata, name: `${metadata.name}-${role}-${ticket.id}-${suffix}`, labels }, spec };
}
