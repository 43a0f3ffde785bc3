import { randomBytes } from 'node:crypto';
import type { V1Pod, V1WeightedPodAffinityTerm } from '@kubernetes/client-node';
import type { NodeId } from '@snf/core';
import { formatEndpoint } from '@snf/packet/internal';
import type { Launch, Launcher, LauncherListener } from '../launcher.ts';
import type { ProcessRole } from '../notes.ts';
import { type Api, apiCauseOf, type PodWatch, statusOf } from './api.ts';
import { idFromUid, MESH_PORT } from './environment.ts';

const RETRY_MS: number = 1000;
const NOT_FOUND: number = 404;
const ALREADY_EXISTS: number = 409;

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

/** A pod that this launcher did not start. */
export interface Found {
  readonly id: NodeId;
  readonly role: ProcessRole;
  readonly unit: NodeId;
}

interface Tracked {
  readonly name: string;
  /** Until it has been created. */
  manifest?: V1Pod;
  wasListed?: boolean;
  hasAddress?: boolean;
}

/** Starts units and loggers as pods, and keeps comparing the pods that exist with those that should. */
export class PodLauncher implements Launcher {
  private readonly api: Api;
  private readonly template: V1Pod;
  private readonly warn: (message: string) => void;
  /** Keeps names apart from those of an earlier manager's pods that are still ending. */
  private readonly suffix: string = randomBytes(2).toString('hex');
  private readonly tracked: Map<NodeId, Tracked> = new Map();
  /** The controllers that were stopped, until their pods are gone. */
  private readonly stopped: Set<NodeId> = new Set();
  /** The pods for which a request is under way, or has just failed. */
  private readonly busy: Set<string> = new Set();
  private listener: LauncherListener | undefined = undefined;
  private onFound: (found: Found) => void = () => {};
  private watch: PodWatch | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private leader: NodeId | undefined = undefined;

  constructor(api: Api, template: V1Pod, warn: (message: string) => void) {
    this.api = api;
    this.template = template;
    this.warn = warn;
  }

  /** Reports the workers that exist now, and every controller, now or later. */
  async open(listener: LauncherListener, onFound: (found: Found) => void): Promise<void> {
    const selector = `${Label.instance}=${labelOf(this.template, 'instance')},${Label.revision},${Label.role}!=manager`;
    this.listener = listener;
    this.onFound = onFound;
    this.watch = await this.api.watchPods(selector, this.reconcile, (error) =>
      this.warn(`cannot watch pods: ${apiCauseOf(error)}`),
    );
    for (const pod of this.watch.list()) if (this.isUsable(pod)) this.track(pod);
    this.timer = setInterval(this.reconcile, RETRY_MS);
    this.reconcile();
  }

  start(launch: Launch): void {
    const manifest = workerPod(this.template, launch, this.suffix);
    this.tracked.set(launch.ticket.id, { name: nameOf(manifest), manifest });
    this.reconcile();
  }

  placeOf(id: NodeId): string {
    return this.tracked.get(id)?.name ?? process.env.SNF_POD_NAME ?? '';
  }

  /** A pod on a lost node never confirms its end, so it counts as ended at once; its id is fenced. */
  stop(id: NodeId): void {
    if (this.tracked.delete(id)) this.stopped.add(id);
    setImmediate(() => {
      this.listener?.handleExit(id);
      this.reconcile();
    });
  }

  /** The ingress Service selects the pod with the leader's label. */
  setLeader(id: NodeId): void {
    this.leader = id;
    this.reconcile();
  }

  /** The pods go on, for the next manager. */
  async close(): Promise<void> {
    const { watch } = this;
    this.watch = undefined;
    clearInterval(this.timer);
    await watch?.stop();
  }

  private readonly reconcile = (): void => {
    if (this.watch === undefined) return;
    const pods = this.watch.list();
    for (const pod of pods) this.reconcilePod(pod);
    const names = new Set(pods.map(nameOf));
    for (const [id, tracked] of this.tracked) {
      const { name, manifest, wasListed } = tracked;
      if (wasListed && !names.has(name)) this.stop(id);
      if (manifest === undefined) continue;
      this.request(name, 'create', ALREADY_EXISTS, async () => {
        await this.api.createPod(manifest);
        tracked.manifest = undefined;
      });
    }
    const ids = new Set(pods.map(idOf));
    for (const id of this.stopped) if (!ids.has(id)) this.stopped.delete(id);
  };

  private reconcilePod(pod: V1Pod): void {
    const [id, name] = [idOf(pod), nameOf(pod)];
    const isController = labelOf(pod, 'role') === 'controller';
    // Those of another revision are their Deployment's to replace.
    if (isController && !this.stopped.has(id) && !this.tracked.has(id)) {
      if (!this.isUsable(pod)) return;
      this.track(pod);
    }
    const tracked = this.tracked.get(id);
    if (tracked?.name !== name) {
      if (!pod.metadata?.deletionTimestamp) this.request(name, 'delete', NOT_FOUND, () => this.api.deletePod(name));
      return;
    }
    tracked.wasListed = true;
    tracked.manifest = undefined;
    const address = pod.status?.podIP;
    if (hasEnded(pod)) this.stop(id);
    else if (address && !tracked.hasAddress) {
      tracked.hasAddress = true;
      this.listener?.handleAddress(id, formatEndpoint({ address, port: MESH_PORT }));
    }
    const leads = `${id === this.leader}`;
    if (isController && this.leader !== undefined && (labelOf(pod, 'leader') ?? 'false') !== leads)
      this.request(name, 'label', NOT_FOUND, () => this.api.labelPod(name, { [Label.leader]: leads }));
  }

  private isUsable(pod: V1Pod): boolean {
    const isOurs = labelOf(pod, 'revision') === labelOf(this.template, 'revision');
    return isOurs && !hasEnded(pod) && !pod.metadata?.deletionTimestamp;
  }

  private track(pod: V1Pod): void {
    const id = idOf(pod);
    this.tracked.set(id, { name: nameOf(pod) });
    this.onFound({ id, role: labelOf(pod, 'role') as ProcessRole, unit: Number(labelOf(pod, 'unit') ?? id) });
  }

  private request(name: string, verb: string, harmlessStatus: number, send: () => Promise<unknown>): void {
    if (this.busy.has(name)) return;
    this.busy.add(name);
    const free = (): boolean => this.busy.delete(name);
    send().then(free, (error) => {
      if (statusOf(error) !== harmlessStatus) this.warn(`cannot ${verb} the pod ${name}: ${apiCauseOf(error)}`);
      setTimeout(free, RETRY_MS).unref();
    });
  }
}

function nameOf(pod: V1Pod): string {
  return pod.metadata?.name ?? '';
}

function idOf(pod: V1Pod): NodeId {
  return Number(labelOf(pod, 'id') ?? idFromUid(pod.metadata?.uid ?? ''));
}

function hasEnded({ status }: V1Pod): boolean {
  return status?.phase === 'Failed' || status?.phase === 'Succeeded';
}
