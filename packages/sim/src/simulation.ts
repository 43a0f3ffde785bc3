import type { Frames } from '@snf/capture';
import {
  type Destination,
  type Dispatcher,
  Intake,
  type Kill,
  Kills,
  type NodeId,
  type Settings,
  type Summary,
  workerSettings,
} from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import { Agenda } from './agenda.ts';
import { HOPS_PER_PACKET, startOne, startSeveral } from './controllers.ts';
import { Machines } from './machines.ts';
import { Network } from './network.ts';
import type { Node } from './node.ts';
import type { Observer } from './observer.ts';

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
  /** How many packets may be in flight. A power of two. */
  readonly window: number;
  readonly speed?: number;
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
  readonly intake: Intake<Batch>;
  /** The controller, or the splitter in front of several. */
  readonly dispatcher: Dispatcher;
  readonly dispatcherNode: Node;
  private readonly kills: Kills;

  constructor(options: SimulationOptions<Batch>) {
    const { settings, chain, destination, hopUs, startupUs, window, speed, observers = [] } = options;
    const { agenda } = this;
    this.kills = new Kills(options.kills ?? []);
    this.network = new Network(agenda, { hopUs, capacityBps: settings.units.capacityBps, observers });
    this.machines = new Machines(agenda, this.network, {
      settings,
      workerSettings: workerSettings(settings, options.sendsEvents),
      hopUs,
      startupUs,
      chainFor: options.chainFor ?? (() => chain),
    });
    this.intake = new Intake({ chain, settings, destination, window, speed, latency: 'modelled' });
    const { admission: bindings, ledger: results } = this.intake;
    const completions = { pipelineUs: HOPS_PER_PACKET * hopUs };
    const start = settings.controllers > 1 ? startSeveral : startOne;
    const { dispatcher, node } = start(this.machines, { settings, window, completions, bindings, results });
    this.dispatcher = dispatcher;
    this.dispatcherNode = node;
    node.batchUs = options.batchUs ?? 0;
    node.setsAlarms = false;
  }

  /** Runs until `intake` needs its next batch or its end, or all is done. It gives up at `untilUs`. */
  run(untilUs: number = Infinity): Pause {
    const { agenda, intake, dispatcher, kills } = this;
    for (;;) {
      intake.ledger.settle();
      if (intake.needsInput) return 'needsInput';
      if (intake.isDone && kills.isSettled(dispatcher)) return 'done';
      if (intake.tally.packets.in >= kills.limit) this.killIfDue();
      const admitUs = this.nextAdmissionUs();
      const nextUs = Math.min(admitUs, agenda.nextUs);
      if (nextUs === Infinity || nextUs > untilUs) return 'stuck';
      if (nextUs - agenda.nowUs > SHORT_GAP_US && this.wakeControllerBefore(nextUs)) continue;
      if (agenda.nextUs <= admitUs) this.passTime(admitUs);
      else this.admit(admitUs);
    }
  }

  summary(): Summary {
    const { recoveries, flowsReset } = this.dispatcher;
    return { ...this.intake.summary('sim'), recoveries, flowsReset };
  }

  /** Lets the next appointment happen, and those that follow closely, while a packet is known not to be due. */
  private passTime(admitUs: number): void {
    const { agenda } = this;
    const untilUs = admitUs === Infinity ? -Infinity : Math.min(admitUs, agenda.nextUs + SHORT_GAP_US);
    do {
      this.intake.ledger.nowUs = agenda.nextUs;
      agenda.take().happen();
    } while (agenda.nextUs <= untilUs);
  }

  private nextAdmissionUs(): number {
    const { intake } = this;
    if (!this.dispatcher.hasRoom || !intake.ledger.hasRoom) return Infinity;
    if (intake.isEndingFlows) return this.agenda.nowUs;
    return intake.nextIsPacket && intake.tally.packets.in >= this.kills.limit
      ? Infinity
      : Math.max(this.agenda.nowUs, intake.nextUs);
  }

  private admit(nowUs: number): void {
    this.machines.isBooting = false;
    this.agenda.nowUs = nowUs;
    this.dispatcher.advance(nowUs);
    // While the controller only gathers, nothing can come between the packets before the next appointment.
    const untilUs = this.dispatcherNode.isGathering ? Math.max(nowUs, this.agenda.nextUs) : nowUs;
    this.intake.admit(this.dispatcher, untilUs, this.kills.limit);
    this.agenda.nowUs = Math.max(nowUs, this.intake.timeUs);
    this.dispatcherNode.flush();
  }

  private wakeControllerBefore(nextUs: number): boolean {
    const { deadlineUs } = this.dispatcher;
    if (deadlineUs >= nextUs || this.dispatcherNode.isGathering) return false;
    this.agenda.nowUs = Math.max(this.agenda.nowUs, deadlineUs);
    this.dispatcherNode.flush();
    return true;
  }

  private killIfDue(): void {
    const victim = this.kills.poll(this.dispatcher, this.intake.tally.packets.in);
    if (victim !== undefined) this.machines.crash(this.network.nodes[victim] as Node);
  }
}
