import { randomBytes } from 'node:crypto';
import type { V1Pod } from '@kubernetes/client-node';
import type { NodeId } from '@snf/core';
import { formatEndpoint } from '@snf/packet/internal';
import { causeOf } from '../errors.ts';
import type { Launch, Launcher, LauncherListener } from '../launcher.ts';
import type { ProcessRole } from '../notes.ts';
import type { Api } from './api.ts';
import { idFromUid, MESH_PORT } from './environment.ts';
import { Status, statusOf } from './http.ts';
import { Label, labelOf, nameOf } from './labels.ts';
import type { PodWatch } from './pod-watch.ts';
import { workerPod } from './worker-pod.ts';

/** From the start of its container until a worker answers, also under a CPU limit. */
const BOOT_MS: number = 10_000;
const RECONCILE_MS: number = 1000;
/** A node that has not taken up a pod after this long may be lost. */
const TAKE_UP_MS: number = 4000;
/** By then Kubernetes has noticed a lost node too, and schedules nothing there. */
const SHUN_MS: number = 60_000;

/** A pod that this launcher did not start. */
export interface Found {
  readonly id: NodeId;
  readonly role: ProcessRole;
  readonly unit: NodeId;
  readonly chain?: string;
}

interface Tracked {
  readonly name: string;
  readonly role: ProcessRole;
  /** Set while it may still be made again on another node. */
  launch?: Launch;
  /** Until it has been created. */
  manifest?: V1Pod;
  wasListed?: boolean;
  hasAddress?: boolean;
  node?: string;
  boundMs?: number;
  runningMs?: number;
}

/** Starts units and loggers as pods, and keeps comparing the pods that exist with those that should. */
export class PodLauncher implements Launcher {
  /** The label by which a later manager tells what a pod runs. */
  chainOf: (id: NodeId) => string = () => '';

  private readonly api: Api;
  private readonly template: V1Pod;
  private readonly warn: (message: string) => void;
  /** The manager's own pod. */
  private readonly self: string;
  private readonly tracked: Map<NodeId, Tracked> = new Map();
  /** The controllers that were stopped, until their pods are gone. */
  private readonly stopped: Set<NodeId> = new Set();
  /** The pods for which a request is under way, or has just failed. */
  private readonly busy: Set<string> = new Set();
  /** Nodes that seem lost, and since when. */
  private readonly shunned: Map<string, number> = new Map();
  private listener: LauncherListener | undefined = undefined;
  private onFound: (found: Found) => void = () => {};
  private onChange: () => void = () => {};
  private watch: PodWatch | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private leader: NodeId | undefined = undefined;

  constructor(api: Api, template: V1Pod, self: string, warn: (message: string) => void) {
    this.api = api;
    this.template = template;
    this.self = self;
    this.warn = warn;
  }

  /** The units and loggers; undefined while a pod that was stopped would still count as available. */
  get workers(): NodeId[] | undefined {
    const isStray = (pod: V1Pod): boolean =>
      labelOf(pod, 'id') !== undefined &&
      !pod.metadata?.deletionTimestamp &&
      this.tracked.get(idOf(pod))?.name !== nameOf(pod);
    if (this.watch === undefined || this.watch.list().some(isStray)) return undefined;
    return [...this.tracked].filter(([, { role }]) => role !== 'controller').map(([id]) => id);
  }

  get controllers(): NodeId[] {
    return [...this.tracked].filter(([, { role }]) => role === 'controller').map(([id]) => id);
  }

  private get ownPod(): V1Pod | undefined {
    return this.watch?.list().find((pod) => nameOf(pod) === this.self);
  }

  sharesNode(id: NodeId): boolean {
    return this.tracked.get(id)?.node === this.ownPod?.spec?.nodeName;
  }

  /** Reports the workers that exist now, and every controller, now or later. `onChange` also comes every second. */
  async open(listener: LauncherListener, onFound: (found: Found) => void, onChange: () => void): Promise<void> {
    const selector = `${Label.instance}=${labelOf(this.template, 'instance')},${Label.revision}`;
    this.listener = listener;
    this.onFound = onFound;
    this.onChange = onChange;
    this.watch = await this.api.watchPods(selector, this.reconcile, (error) =>
      this.warn(`cannot watch pods: ${causeOf(error)}`),
    );
    for (const pod of this.watch.list()) if (this.isUsable(pod)) this.track(pod);
    this.timer = setInterval(this.reconcile, RECONCILE_MS);
    this.reconcile();
  }

  start(launch: Launch): void {
    this.plan(launch);
    this.reconcile();
  }

  placeOf(id: NodeId): string {
    return this.tracked.get(id)?.name ?? this.self;
  }

  /** Scheduling and an image pull may take long, but a container that runs must answer soon. */
  isActive(id: NodeId): false | undefined {
    return performance.now() - (this.tracked.get(id)?.runningMs ?? Infinity) > BOOT_MS ? false : undefined;
  }

  /** A pod on a lost node never confirms its end, so it counts as ended at once; its id is fenced. */
  stop(id: NodeId): void {
    if (this.tracked.delete(id)) this.stopped.add(id);
    setImmediate(() => {
      this.listener?.handleExit(id);
      this.reconcile();
    });
  }

  /** False for a pod that has gone or has yet to start, which knows nothing that a new manager needs. */
  isUp(id: NodeId): boolean {
    const { name, role } = this.tracked.get(id) ?? {};
    const { metadata, status } = this.watch?.list().find((pod) => nameOf(pod) === name) ?? {};
    if (metadata?.deletionTimestamp || !status?.podIP) return false;
    return role !== 'controller' || status.containerStatuses?.[0].ready !== false;
  }

  /** Keeps new pods off the node of one that does not answer. */
  shunNodeOf(id: NodeId): void {
    const node = this.tracked.get(id)?.node;
    if (node !== undefined && !this.sharesNode(id)) this.shunned.set(node, performance.now());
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
    watch?.stop();
  }

  private readonly reconcile = (): void => {
    const { watch, ownPod } = this;
    // A manager that was cut off may have a successor, whose pods it would take for dead.
    if (!watch?.isCurrent || ownPod === undefined || ownPod.metadata?.deletionTimestamp) return;
    const pods = watch.list();
    for (const pod of pods) {
      // The admin Service selects the active one.
      if (labelOf(pod, 'role') === 'manager') this.mark(pod, 'active', pod === ownPod);
      else this.reconcilePod(pod);
    }
    this.onChange();
    const names = new Set(pods.map(nameOf));
    for (const [id, tracked] of this.tracked) {
      const { name, manifest, wasListed } = tracked;
      if (wasListed && !names.has(name)) this.stop(id);
      if (manifest === undefined) continue;
      this.request(name, 'create', Status.conflict, async () => {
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
    if (isController && this.leader !== undefined && labelOf(pod, 'revision') === labelOf(this.template, 'revision'))
      this.mark(pod, 'leader', id === this.leader);
    // Those of another revision are their Deployment's to replace.
    if (isController && !this.stopped.has(id) && !this.tracked.has(id)) {
      if (!this.isUsable(pod)) return;
      this.track(pod);
    }
    const tracked = this.tracked.get(id);
    if (tracked?.name !== name) {
      if (!pod.metadata?.deletionTimestamp)
        this.request(name, 'delete', Status.notFound, () => this.api.deletePod(name));
      return;
    }
    tracked.wasListed = true;
    if (pod.status?.phase === 'Running') tracked.runningMs ??= performance.now();
    tracked.manifest = undefined;
    tracked.node = pod.spec?.nodeName;
    this.rescue(pod, tracked);
    const address = pod.status?.podIP;
    if (hasEnded(pod)) this.stop(id);
    else if (address && !tracked.hasAddress) {
      tracked.hasAddress = true;
      this.listener?.handleAddress(id, formatEndpoint({ address, port: MESH_PORT }));
    }
  }

  private mark(pod: V1Pod, label: 'leader' | 'active', isSet: boolean): void {
    const name = nameOf(pod);
    if ((labelOf(pod, label) === 'true') !== isSet)
      this.request(name, 'label', Status.notFound, () => this.api.labelPod(name, { [Label[label]]: `${isSet}` }));
  }

  private plan(launch: Launch): Tracked {
    for (const [node, sinceMs] of this.shunned) if (performance.now() - sinceMs > SHUN_MS) this.shunned.delete(node);
    // The suffix keeps names apart from those of earlier pods that are still ending.
    const manifest = workerPod(this.template, launch, randomBytes(2).toString('hex'), [...this.shunned.keys()]);
    Object.assign(manifest.metadata?.labels ?? {}, { [Label.chain]: this.chainOf(launch.ticket.id) });
    const tracked: Tracked = { name: nameOf(manifest), role: launch.role, launch, manifest };
    this.tracked.set(launch.ticket.id, tracked);
    return tracked;
  }

  /** For most of a minute the scheduler goes on using a lost node, just when its pods have to be replaced. */
  private rescue({ spec, status }: V1Pod, tracked: Tracked): void {
    const { launch, node } = tracked;
    if (launch === undefined) return;
    if (status?.startTime || status?.podIP) tracked.launch = undefined;
    else if (node) {
      tracked.boundMs ??= performance.now();
      if (performance.now() - tracked.boundMs < TAKE_UP_MS || this.showsLife(node)) return;
      this.warn(`the node ${node} does not start its pods, so they go elsewhere`);
      this.shunned.set(node, performance.now());
      this.plan(launch);
    } else if (spec?.affinity?.nodeAffinity && status?.conditions?.some(({ reason }) => reason === 'Unschedulable')) {
      // A slow node is better than none.
      this.shunned.clear();
      this.plan(launch).launch = undefined;
    }
  }

  /** A pod that falls silent is soon stopped. To shun a node that is only slow would put units beside their loggers. */
  private showsLife(node: string): boolean {
    const hasPod = [...this.tracked.values()].some((each) => each.node === node && each.hasAddress);
    return hasPod || node === this.ownPod?.spec?.nodeName;
  }

  private isUsable(pod: V1Pod): boolean {
    const isOurs =
      labelOf(pod, 'revision') === labelOf(this.template, 'revision') && labelOf(pod, 'role') !== 'manager';
    return isOurs && !hasEnded(pod) && !pod.metadata?.deletionTimestamp;
  }

  private track(pod: V1Pod): void {
    const id = idOf(pod);
    const role = labelOf(pod, 'role') as ProcessRole;
    this.tracked.set(id, { name: nameOf(pod), role, node: pod.spec?.nodeName });
    this.onFound({ id, role, unit: Number(labelOf(pod, 'unit') ?? id), chain: labelOf(pod, 'chain') });
  }

  private request(name: string, verb: string, harmlessStatus: number, send: () => Promise<unknown>): void {
    if (this.busy.has(name)) return;
    this.busy.add(name);
    const free = (): boolean => this.busy.delete(name);
    send().then(free, (error) => {
      if (statusOf(error) !== harmlessStatus) this.warn(`cannot ${verb} the pod ${name}: ${causeOf(error)}`);
      setTimeout(free, RECONCILE_MS).unref();
    });
  }
}

function idOf(pod: V1Pod): NodeId {
  return Number(labelOf(pod, 'id') ?? idFromUid(pod.metadata?.uid ?? ''));
}

function hasEnded({ status }: V1Pod): boolean {
  return status?.phase === 'Failed' || status?.phase === 'Succeeded';
}
