import type { Frames } from '@snf/capture';
import {
  type Destination,
  type Kill,
  type NodeId,
  Pipeline,
  Relay,
  type Settings,
  type Summary,
  Unit,
  workerSettings,
} from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import { Agenda } from './agenda.ts';
import { Machines } from './machines.ts';
import { Network } from './network.ts';
import type { Node } from './node.ts';
import type { Observer } from './observer.ts';

/** Controller to unit to logger to egress. */
export const HOPS_PER_PACKET: number = 3;
/** What a unit takes when no rate is stated. */
export const DEFAULT_CAPACITY_BPS: number = 1e9;
/** A gap in which the controller is not worth waking. */
const SHORT_GAP_US: number = 1000;

export interface SimulationOptions<Batch extends Frames> {
  readonly settings: Settings;
  readonly chain: Chain;
  readonly destination: Destination<Batch>;
  readonly sendsEvents: boolean;
  /** One way between any two processes. */
  readonly hopUs: number;
  /** How long a process takes to start, once traffic flows. */
  readonly startupUs: number;
  /** Each controller sends what it has gathered no more often than this. Default: 0. */
  readonly batchUs?: number;
  /** What a unit spends on each packet, beside its bytes. Default: 0. */
  readonly packetCostUs?: number;
  /** How many packets may be in flight. A power of two. */
  readonly window: number;
  readonly speed?: number;
  /** The capture runs as fast as the units take it, and has no latency. Default: false. */
  readonly isUnpaced?: boolean;
  readonly kills?: readonly Kill[];
  readonly observers?: readonly Observer[];
  /** A chain of its own for a unit. Default: all share `chain`. */
  chainFor?(unit: NodeId): Chain;
}

/** Why `run` returned. `stuck` means that packets are unfinished and nothing is left to happen. */
export type Pause = 'needsInput' | 'done' | 'stuck';

/** Runs the real roles and NFs on a virtual clock. The same input and options give the same run. */
export class Simulation<Batch extends Frames> {
  readonly agenda: Agenda = new Agenda();
  readonly network: Network;
  readonly machines: Machines;
  readonly pipeline: Pipeline<Batch>;
  /** The pipeline's process: the controller, or the splitter in front of several. */
  readonly pipelineNode: Node;
  /** Where the capture's batches go in. */
  readonly intake: Pipeline<Batch>['input'];
  private readonly isUnpaced: boolean;

  constructor(options: SimulationOptions<Batch>) {
    const { chain, destination, hopUs, startupUs, window, speed, kills, packetCostUs = 0, observers = [] } = options;
    const capacityBps = options.settings.units.capacityBps ?? DEFAULT_CAPACITY_BPS;
    // Units that cost nothing but their bytes leave nothing to measure.
    const settings =
      packetCostUs > 0 ? options.settings : { ...options.settings, units: { ...options.settings.units, capacityBps } };
    const { agenda } = this;
    this.network = new Network(agenda, { hopUs, capacityBps, observers });
    this.machines = new Machines(agenda, this.network, {
      settings,
      workerSettings: workerSettings(settings, options.sendsEvents),
      hopUs,
      startupUs,
      unitModel: packetCostUs > 0 ? { capacityBps, packetCostUs } : undefined,
      chainFor: options.chainFor ?? (() => chain),
    });
    const { machines } = this;
    this.isUnpaced = options.isUnpaced === true;
    const completions = this.isUnpaced ? undefined : { pipelineUs: HOPS_PER_PACKET * hopUs };
    const latency = this.isUnpaced ? undefined : 'modelled';
    const isSplit = settings.controllers > 1;
    const controllers = Array.from({ length: isSplit ? settings.controllers : 0 }, (_, lane) => {
      const id = machines.newId();
      const relay = new Relay({ settings, window, completions, lane, send: machines.senderOf(id) });
      machines.add(id, 'controller', id, relay);
      return id;
    });
    if (isSplit) machines.keepManager();
    const id = machines.newId();
    for (const user of isSplit ? controllers : [id]) machines.fleet.addUser(user);
    const send = machines.senderOf(id);
    const units = isSplit ? { send, controllers } : { send, completions };
    this.pipeline = new Pipeline({ chain, settings, destination, window, speed, kills, units, latency });
    this.intake = this.pipeline.input;
    const node = machines.add(id, isSplit ? 'splitter' : 'controller', id, this.pipeline);
    machines.soon(() => this.pipeline.dispatcher.start?.());
    this.pipelineNode = node;
    node.batchUs = options.batchUs ?? 0;
    node.setsAlarms = false;
  }

  /** Runs until `intake` needs its next batch or its end, or all is done. It gives up `patienceUs` after the last packet. */
  run(patienceUs: number = Infinity): Pause {
    const { agenda, pipeline } = this;
    for (;;) {
      pipeline.settler.settle();
      if (pipeline.input.needsMore) return 'needsInput';
      if (pipeline.isDone) return 'done';
      const victim = pipeline.pollVictim();
      if (victim !== undefined) this.machines.crash(this.network.nodes[victim] as Node);
      const admitUs =
        this.isUnpaced && pipeline.nextUs !== Infinity ? agenda.nowUs : Math.max(agenda.nowUs, pipeline.nextUs);
      const nextUs = Math.min(admitUs, agenda.nextUs);
      if (nextUs === Infinity || (admitUs === Infinity && nextUs > pipeline.admitter.timeUs + patienceUs))
        return 'stuck';
      if (nextUs - agenda.nowUs > SHORT_GAP_US && this.wakeControllerBefore(nextUs)) continue;
      if (agenda.nextUs <= admitUs) this.passTime(admitUs);
      else this.admit(admitUs);
    }
  }

  /** After a call of an NF was interrupted, and `run` with it: that call fails. Then call `run` again. */
  giveUpCall(cause: string): void {
    if (this.pipeline.shared.isInCall) {
      this.pipeline.giveUpCall(cause);
      return;
    }
    const node = this.network.nodes.find((each) => each?.role instanceof Unit && each.role.isInCall) as Node;
    (node.role as Unit).giveUpCall(cause);
    node.flush();
  }

  summary(): Summary {
    return this.pipeline.summary('sim');
  }

  /** Lets the next appointment happen, and those that follow closely, while a packet is known not to be due. */
  private passTime(admitUs: number): void {
    const { agenda } = this;
    const untilUs = admitUs === Infinity ? -Infinity : Math.min(admitUs, agenda.nextUs + SHORT_GAP_US);
    do agenda.take().happen();
    while (agenda.nextUs <= untilUs);
  }

  private admit(nowUs: number): void {
    this.machines.isBooting = false;
    this.agenda.nowUs = nowUs;
    // While the controller only gathers, nothing can come between the packets before the next appointment.
    const untilUs = this.pipelineNode.isGathering ? Math.max(nowUs, this.agenda.nextUs) : nowUs;
    this.pipeline.admit(nowUs, this.isUnpaced ? Infinity : untilUs);
    if (!this.isUnpaced) this.agenda.nowUs = Math.max(nowUs, this.pipeline.admitter.timeUs);
    this.pipelineNode.flush();
  }

  private wakeControllerBefore(nextUs: number): boolean {
    const { deadlineUs } = this.pipeline;
    if (deadlineUs >= nextUs || this.pipelineNode.isGathering) return false;
    this.agenda.nowUs = Math.max(this.agenda.nowUs, deadlineUs);
    this.pipelineNode.flush();
    return true;
  }
}
