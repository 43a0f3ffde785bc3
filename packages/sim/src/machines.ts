import {
  ExternalStore,
  FLEET,
  Fleet,
  HEARTBEAT_US,
  Logger,
  Manager,
  type NodeId,
  type Role,
  type Send,
  type Settings,
  SILENCE_LIMIT_US,
  Unit,
  type WorkerRole,
  type WorkerSettings,
} from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import type { Agenda } from './agenda.ts';
import { ModelStopwatch, type UnitModel } from './model-stopwatch.ts';
import type { Network } from './network.ts';
import { Node, type NodeKind } from './node.ts';

/** How long a fenced process runs on after it wakes, to do what harm it can. */
const ZOMBIE_US: number = 5000;

export interface MachinesOptions {
  readonly settings: Settings;
  readonly workerSettings: WorkerSettings;
  readonly hopUs: number;
  /** How long a process takes to start, once traffic flows. */
  readonly startupUs: number;
  /** Set when units take time over each packet, and tell it. Otherwise only the network holds them to their rate. */
  readonly unitModel?: UnitModel;
  /** NFs keep their state in the flows' bytes, so units can share one chain. */
  chainFor(unit: NodeId): Chain;
}

/** The simulated processes: the fleet starts and stops them, and faults crash and freeze them. */
export class Machines {
  readonly fleet: Fleet;
  /** The first units are up before the first packet. */
  isBooting: boolean = true;

  private readonly agenda: Agenda;
  private readonly network: Network;
  private readonly options: MachinesOptions;
  private readonly fleetNode: Node;
  private readonly workerSettings: WorkerSettings;
  private readonly cancelled: Set<NodeId> = new Set();
  /** How to start the successor of each process that is kept running. */
  private readonly successions: Map<Node, () => void> = new Map();
  private lastId: NodeId = FLEET;
  private isWatching: boolean = false;

  constructor(agenda: Agenda, network: Network, options: MachinesOptions) {
    this.agenda = agenda;
    this.network = network;
    this.options = options;
    this.fleet = new Fleet({
      limits: options.settings.units,
      loggers: options.workerSettings.loggers,
      launcher: { start: (id, role, unit) => this.start(id, role, unit), stop: (id) => this.stop(id) },
      send: this.senderOf(FLEET),
      newId: () => this.newId(),
    });
    this.fleetNode = this.add(FLEET, 'fleet', FLEET, this.fleet);
    const store = options.settings.stateTransfer === 'external' ? this.newId() : undefined;
    if (store !== undefined) this.add(store, 'store', store, new ExternalStore(this.senderOf(store)));
    this.workerSettings = { ...options.workerSettings, store };
    agenda.at(0, () => this.fleetNode.flush());
  }

  newId(): NodeId {
    return ++this.lastId;
  }

  senderOf(id: NodeId): Send {
    return (to, message) => this.network.send(id, to, message);
  }

  add(id: NodeId, kind: NodeKind, unit: NodeId, role: Role): Node {
    const node = new Node(id, kind, unit, role, this.agenda);
    this.network.add(node);
    return node;
  }

  /** Once the step under way is over. */
  soon(action: () => void): void {
    this.agenda.at(this.agenda.nowUs, action);
  }

  /** Calls `start` now, and again whenever its process has crashed or been silent for too long. */
  keep(start: (id: NodeId, predecessor: Node | undefined) => Node, predecessor?: Node): void {
    const node = start(this.newId(), predecessor);
    this.successions.set(node, () => this.keep(start, node));
    this.soon(() => this.fleetNode.flush());
  }

  keepManager(): void {
    this.keep((id) => {
      this.fleet.setManager({ id, address: `${id}` });
      return this.add(id, 'manager', id, new Manager(this.options.settings, this.senderOf(id)));
    });
  }

  /** The processes of a kind that run and have not been declared dead. */
  running(kind: NodeKind): Node[] {
    return this.network.nodes.filter(
      (node): node is Node => node?.kind === kind && node.state !== 'dead' && !node.isFenced,
    );
  }

  /** As SIGKILL does. Of what it had sent, each link still delivers what arrives within `lingerUs()`. */
  crash(node: Node, lingerUs: () => number = () => this.options.hopUs): void {
    const { agenda, fleet } = this;
    if (node.state === 'dead') return;
    node.state = 'dead';
    fleet.noteFault(node.id, agenda.nowUs);
    this.network.disconnect(node, lingerUs);
    this.replace(node);
    agenda.at(agenda.nowUs + this.options.hopUs, () =>
      this.fleetNode.act(() => fleet.handleExit(node.id, agenda.nowUs)),
    );
  }

  /** As SIGSTOP and SIGCONT do, except that fencing does not kill it: it wakes whatever became of it. */
  freeze(node: Node, durationUs: number): void {
    const { agenda } = this;
    if (node.state !== 'up') return;
    if (!this.isWatching) this.watch();
    node.state = 'frozen';
    if (durationUs > SILENCE_LIMIT_US) agenda.at(agenda.nowUs + SILENCE_LIMIT_US, () => this.replace(node));
    if (durationUs === Infinity) return;
    agenda.at(agenda.nowUs + durationUs, () => {
      node.thaw();
      if (node.isFenced) agenda.at(agenda.nowUs + ZOMBIE_US, () => this.crash(node));
    });
  }

  private replace(node: Node): void {
    const succeed = this.successions.get(node);
    if (succeed === undefined) return;
    this.successions.delete(node);
    node.isFenced = true;
    this.agenda.at(this.agenda.nowUs + this.options.startupUs, succeed);
  }

  private start(id: NodeId, kind: WorkerRole, unit: NodeId): void {
    const { agenda, options } = this;
    agenda.at(agenda.nowUs + (this.isBooting ? 0 : options.startupUs), () => {
      if (this.cancelled.delete(id)) return;
      const common = { id, settings: this.workerSettings, send: this.senderOf(id) };
      const stopwatch =
        kind === 'unit' && options.unitModel ? new ModelStopwatch(agenda, options.unitModel) : undefined;
      const role =
        kind === 'unit' ? new Unit({ ...common, chain: options.chainFor(id), stopwatch }) : new Logger(common);
      this.add(id, kind, unit, role).stopwatch = stopwatch;
      this.fleetNode.act(() => this.fleet.handleReady(id, `${id}`, agenda.nowUs));
    });
  }

  /** Even a running process takes a moment to stop. */
  private stop(id: NodeId): void {
    const node = this.network.nodes[id];
    if (node === undefined) this.cancelled.add(id);
    else node.isFenced = true;
    if (node?.state !== 'up') return;
    this.agenda.at(this.agenda.nowUs + 4 * this.options.hopUs, () => this.crash(node));
  }

  /** Heartbeats are simulated only while some process is silent, so that years of idle time cost nothing. */
  private watch(): void {
    const { agenda, fleet } = this;
    const workers = [...this.running('unit'), ...this.running('logger')];
    for (const node of workers) if (node.state === 'up') fleet.heard(node.id, agenda.nowUs);
    this.fleetNode.act(() => fleet.checkHeartbeats(agenda.nowUs));
    this.isWatching = !this.isWatching || workers.some((node) => node.state === 'frozen');
    if (this.isWatching) agenda.at(agenda.nowUs + HEARTBEAT_US, () => this.watch());
  }
}
