import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { V1Pod } from '@kubernetes/client-node';
import type { NodeId } from '@snf/core';
import { formatEndpoint } from '@snf/packet/internal';
import { RunError } from '../errors.ts';
import { Host } from '../host.ts';
import type { Site } from '../launcher.ts';
import type { Owner } from '../owner.ts';
import type { Supervisor } from '../supervisor.ts';
import { apiCauseOf, connectApi } from './api.ts';
import { idFromUid, MESH_PORT, refusalWarning, secretFromKeyFile, sparingly, variable } from './environment.ts';
import { type Found, PodLauncher } from './pod-launcher.ts';

/** How long a new supervisor waits for the pods that exist to answer. */
const ADOPTION_MS: number = 5000;

function refuse(error: unknown): never {
  throw new RunError(`the Kubernetes API: ${apiCauseOf(error)}`);
}

/** A release of the chart, as the supervisor in the manager's pod sees it. */
export class PodSite implements Site {
  readonly id: NodeId = idFromUid(randomUUID());
  readonly secret: Uint8Array;
  readonly host: string | undefined = process.env.SNF_POD_IP;
  readonly launcher: PodLauncher;
  private readonly warn: (message: string) => void;
  private manager: Host | undefined = undefined;
  private isClosed: boolean = false;

  static async connect(say: (message: string) => void): Promise<PodSite> {
    const template: V1Pod = JSON.parse(readFileSync(variable('POD_TEMPLATE'), 'utf8'));
    const secret = secretFromKeyFile(variable('KEY_FILE'));
    const api = await connectApi();
    const { name = '', uid = '' } = (await api.readLease().catch(refuse)).metadata ?? {};
    // The Lease lives as long as the release, so that uninstalling the chart takes the workers with it.
    const ownerReferences = [{ apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', name, uid }];
    template.metadata = { ...template.metadata, ownerReferences };
    const warn = sparingly(say);
    return new PodSite(new PodLauncher(api, template, warn), secret, warn);
  }

  constructor(launcher: PodLauncher, secret: Uint8Array, warn: (message: string) => void) {
    this.launcher = launcher;
    this.secret = secret;
    this.warn = warn;
  }

  handleRefusal(address: string, cause: string): void {
    this.warn(refusalWarning(address, cause));
  }

  /** Gives the supervisor the pods that an earlier one left, and starts it and the manager. */
  async start(supervisor: Supervisor, controllers: Owner, manager: Owner): Promise<void> {
    const found: Found[] = [];
    let isAdopting = true;
    const attach = (pod: Found): void => {
      supervisor.attach(pod.id, pod.role, pod.role === 'controller' ? controllers : undefined);
      if (isAdopting) found.push(pod);
    };
    await this.launcher.open(supervisor, attach).catch(refuse);
    const untilMs = performance.now() + ADOPTION_MS;
    while (performance.now() < untilMs && !found.every(({ id }) => supervisor.isReady(id))) await delay(20);
    isAdopting = false;
    if (this.isClosed) return;
    supervisor.adopt(found.filter(({ role }) => role !== 'controller'));
    await supervisor.start();
    await this.startManager(supervisor, manager);
  }

  close(): void {
    this.isClosed = true;
    this.manager?.close();
  }

  /** The manager's role runs in this process, and is dialled like any pod. */
  private async startManager(supervisor: Supervisor, owner: Owner): Promise<void> {
    const id = idFromUid(randomUUID());
    const host = variable('POD_IP');
    const secret = Buffer.from(this.secret).toString('hex');
    this.manager = new Host(
      { id, secret, contact: { host, port: MESH_PORT } },
      { handleRefusal: this.handleRefusal.bind(this) },
    );
    await this.manager.start();
    supervisor.attach(id, 'manager', owner);
    supervisor.handleAddress(id, formatEndpoint({ address: host, port: MESH_PORT }));
  }
}
