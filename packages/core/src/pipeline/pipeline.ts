import { Admission } from '@snf/flows';
import { type Chain, DEFAULT_SHARED_LIMITS, SharedStage } from '@snf/runtime/internal';
import { Controller, type ControllerOptions } from '../controller/controller.ts';
import { InFlight } from '../controller/in-flight.ts';
import type { SharedLog } from '../controller/shared-log.ts';
import type { Settings } from '../settings.ts';
import type { Stopwatch } from '../unit/stopwatch.ts';
import type { NodeId } from '../wire/control.ts';
import { AT_ONCE, FLEET, type Message, type Role } from '../wire/message.ts';
import { Admitter, type ChainOutline } from './admitter.ts';
import { ChainSwitch } from './chain-switch.ts';
import type { Destination } from './destination.ts';
import type { Dispatcher } from './dispatcher.ts';
import { giveUp } from './give-up.ts';
import { Group } from './group.ts';
import { Inline, type InlineUpstream } from './inline.ts';
import { InputQueue, type TenantFrames, wirePacketsOf } from './input-queue.ts';
import { type Kill, Kills } from './kills.ts';
import { type Origin, Origins } from './origins.ts';
import { Settler } from './settler.ts';
import { Splitter, type SplitterOptions } from './splitter.ts';
import { summarize } from './summarize.ts';
import type { Summary } from './summary.ts';
import { Tally } from './tally.ts';
import { Timeline } from './timeline.ts';

/** Enough to ride out a recovery; any more would only add delay under overload. */
const MAX_QUEUED_PACKETS: number = 4096;

/** An ingress point of a service, whose controller leases its units. */
export interface LiveLane {
  readonly lane: number;
  /** 0 for the lane's first controller; a later one rebuilds the flows from the loggers. */
  readonly term: number;
  /** Above every clock that an earlier controller can have given: the time of day in microseconds will do. */
  readonly firstClock: number;
  /** The host's time counts from this, in epoch microseconds. */
  readonly epochUs?: number;
  /** Whether its flows are saved and resumed. */
  readonly keepsFlows?: boolean;
}

export interface PipelineOptions<Batch extends TenantFrames> {
  /** A whole `Chain`, if packets run in this process. */
  readonly chain: ChainOutline;
  readonly settings: Settings;
  readonly destination: Destination<Batch>;
  /** How many packets may be in flight. A power of two. */
  readonly window: number;
  /** How it reaches its units, or the controllers that have them. Without it, packets run in this process. */
  readonly units?: Pick<ControllerOptions, 'send' | 'completions'> | SplitterOptions;
  /** Set for live traffic, which bears the host's time, cannot be read ahead and cannot wait. */
  readonly live?: LiveLane;
  /** Traffic time is a capture's time divided by this. Default: 1. */
  readonly speed?: number;
  /** Times the NFs, where they run in this process. */
  readonly stopwatch?: Stopwatch;
  /** The host's time, for the latency of packets that run in this process: it passes while they do. */
  readonly readNowUs?: () => number;
  /** Set when traffic time is the host's, or a model's. */
  readonly latency?: 'measured' | 'modelled';
  readonly kills?: readonly Kill[];
}

/** Admits packets, has them run, and settles them in input order. A capture, a port and the simulator only feed it. */
export class Pipeline<Batch extends TenantFrames> implements Role {
  readonly input: InputQueue<Batch>;
  readonly admission: Admission;
  readonly admitter: Admitter<Batch>;
  readonly inFlight: InFlight;
  readonly dispatcher: Dispatcher;
  readonly settler: Settler<Batch>;
  readonly shared: SharedStage;
  readonly tally: Tally;
  readonly timeline: Timeline;
  private readonly options: PipelineOptions<Batch>;
  private readonly origins: Origins<Batch>;
  private readonly kills: Kills;
  private chainSwitch: ChainSwitch | undefined = undefined;

  constructor(options: PipelineOptions<Batch>) {
    const { chain, settings, destination, live, speed = 1, latency, readNowUs } = options;
    const { max: maxFlows, idleTimeoutUs, vlans } = settings.flows;
    const { tunnels } = settings;
    const isLive = live !== undefined;
    const share = live && { index: live.lane, count: settings.controllers };
    this.options = options;
    this.input = new InputQueue(isLive);
    const { stages, tickers, sharers } = chain;
    const group = new Group<Batch>();
    this.admission = new Admission({ maxFlows, idleTimeoutUs, vlans, stages, tickers, share, isLive }, group);
    this.origins = new Origins(this.admission, destination);
    this.shared = new SharedStage(sharers, settings.shared ?? DEFAULT_SHARED_LIMITS, settings.flows.maxStateBytes);
    this.inFlight = new InFlight(options.window);
    this.tally = new Tally(chain.names);
    this.timeline = new Timeline(settings.units.capacityBps);
    const { input, admission, inFlight, tally, timeline, origins, shared } = this;
    const recycle = (flow: number): void => {
      admission.recycle(flow);
      origins.forget(flow);
    };
    const books = { inFlight, destination, tally, origins };
    const timing = { timeline, readNowUs, timesLatency: latency !== undefined };
    const settler = new Settler({ ...books, ...timing, shared, recycle, isLive });
    const bindings = isLive ? origins : admission;
    const patches = settler.watchesReleases ? undefined : settler;
    const dispatcher = this.dispatcherFor({
      inFlight,
      flows: admission.rows,
      bindings,
      results: settler,
      patches,
      group,
    });
    this.admitter = new Admitter(chain, { ...books, input, admission, group, dispatcher, settler, speed, tunnels });
    this.admitter.epochUs = live?.epochUs ?? 0;
    this.settler = settler;
    this.dispatcher = dispatcher;
    this.kills = new Kills(options.kills ?? []);
  }

  /** The rate that a unit is taken to serve; undefined when its work is measured. */
  get statedCapacityBps(): number | undefined {
    return this.options.settings.units.capacityBps;
  }

  get deadlineUs(): number {
    const expires = this.options.live !== undefined && this.admitter.hasRoom;
    // A takeover ends in a flush, and packets have waited for it.
    if (expires && this.input.length > 0) return AT_ONCE;
    if (!this.settler.gate.isEmpty && this.settler.gate.isDue(this.sharedLog)) return AT_ONCE;
    return Math.min(this.dispatcher.deadlineUs, expires ? this.admitter.nextExpiryUs : Infinity);
  }

  /** The traffic time from which `admit` has something to do; Infinity while it waits for input, room or a kill. */
  get nextUs(): number {
    const { input, admitter } = this;
    if (!admitter.hasRoom || input.isStarved) return Infinity;
    if (input.nextIsPacket) {
      const nextUs = Math.max(admitter.timeUs, input.batches[0].timesUs[input.index] / (this.options.speed ?? 1));
      return this.tally.packets.in < this.kills.limit ? nextUs : Infinity;
    }
    return input.batches.length > 0 || (input.hasEnded && !admitter.hasEndedFlows) ? admitter.timeUs : Infinity;
  }

  /** Whether every packet that was given has ended. */
  get isIdle(): boolean {
    return this.input.length === 0 && this.admitter.heldPackets === 0 && this.settler.isEmpty;
  }

  /** Whether the units of a reload have been listed, and packets from before may be unsettled. */
  get isSwitching(): boolean {
    return this.chainSwitch?.isDue === true;
  }

  get isDone(): boolean {
    return this.admitter.hasEndedFlows && this.settler.isEmpty && this.kills.isSettled(this.dispatcher);
  }

  /** Only for live traffic. */
  get sharedLog(): SharedLog {
    return (this.dispatcher as Controller).sharedLog as SharedLog;
  }

  /** For live traffic: a batch for which the queue has no room is refused, and goes straight to the destination. */
  receive(batch: Batch): void {
    if (this.input.length < MAX_QUEUED_PACKETS) {
      this.input.push(batch);
      return;
    }
    for (let index = 0; index < batch.count; index++) {
      this.tally.countIn(batch.wireLengths[index], wirePacketsOf(batch, index));
      this.tally.countLoss('refused', 'overload', wirePacketsOf(batch, index));
    }
    this.options.destination.write(batch);
  }

  /** Ends the input here: the packets not yet admitted are left out, as if they had never been read. */
  stop(): void {
    const { input } = this;
    this.admitter.submitGroup();
    const [batch] = input.batches;
    batch?.omitted.fill(1, input.index, batch.count);
    if (batch !== undefined) this.settler.seal(batch);
    while (input.batches.length > 0) input.shift();
    input.end();
  }

  /** Counts every packet that has not ended as lost, whether it was admitted or not. Nothing may follow. */
  giveUp(): void {
    giveUp(this);
  }

  /** Makes a flow of an earlier controller known again, from its binding. False when its keys or ports are taken. */
  readonly restore = (flow: number, binding: DataView, at: number, length: number): boolean => {
    const { admission, origins, settler } = this;
    if (!admission.restore(flow, binding, at, settler.nowUs)) return false;
    if (origins.restore(flow, binding, at, length) && admission.ticks.firstDueUs !== Infinity) {
      admission.ticks.align(flow, (origins.of(flow) as Origin).startUs - this.admitter.epochUs, admission.nowUs);
    }
    return true;
  };

  /** After a call of an NF was interrupted, and the stack with it: that call fails. Then do again what was cut short. */
  giveUpCall(cause: string): void {
    if (this.shared.isInCall) this.shared.giveUpCall(cause);
    else this.dispatcher.giveUpCall?.(cause);
  }

  /** It goes over to `chain` once a roster bears this generation. Not while it is switching. Throws for bad stages. */
  expectChain(chain: ChainOutline, generation: number): void {
    this.admission.checkStages(chain.stages);
    this.chainSwitch = new ChainSwitch(this.admitter.chain.names, chain, generation);
    this.admitter.carriesPayload ||= chain.readsPayload;
    this.shared.setSharers([...this.admitter.chain.sharers, ...chain.sharers]);
  }

  /** Admits the packets up to traffic time `untilUs`, as far as there is room. Nothing is sent early for them. */
  admit(nowUs: number, untilUs: number = Infinity): void {
    const { settler, inFlight } = this;
    settler.nowUs = nowUs;
    this.options.stopwatch?.resume();
    this.dispatcher.advance(nowUs);
    settler.settle();
    // Work that runs in this process makes room at once.
    for (let isFull = true; isFull; isFull &&= inFlight.hasRoom) {
      this.admitter.admit(untilUs, this.kills.limit);
      if (this.options.live !== undefined) this.admitter.expire(nowUs);
      isFull = !inFlight.hasRoom;
      settler.settle();
    }
    this.options.stopwatch?.pause();
  }

  /** The process to kill on purpose now, if any. */
  pollVictim(): NodeId | undefined {
    return this.kills.poll(this.dispatcher, this.tally.packets.in);
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    this.settler.nowUs = nowUs;
    const { chainSwitch } = this;
    if (chainSwitch !== undefined && from === FLEET && message.control?.kind === 'roster') {
      chainSwitch.handleRoster(message.control);
      if (chainSwitch.isDue) this.settler.beginSwitch(chainSwitch);
    }
    this.dispatcher.handle(from, message, nowUs);
    if (chainSwitch?.isDue) this.switchChain(chainSwitch);
  }

  handleLinkDown(peer: NodeId, nowUs: number): void {
    this.dispatcher.handleLinkDown(peer, nowUs);
  }

  /** Live traffic is admitted as it comes. A capture's feeder says when, with `admit`, and no NF runs here. */
  flush(nowUs: number): void {
    const { settler } = this;
    if (this.options.live !== undefined) {
      settler.nowUs = nowUs;
      if (!settler.gate.isEmpty) settler.gate.proceed(this.sharedLog);
      this.admit(nowUs);
    } else if (!this.shared.isUsed) settler.settle();
    this.dispatcher.flush(nowUs);
    if (this.chainSwitch?.isDue) this.switchChain(this.chainSwitch);
  }

  summary(engine: string): Summary {
    return summarize(this, engine, this.options.latency);
  }

  /** Units go first: a new one can run a flow of the old stages, but an old one knows nothing of the new. */
  private switchChain(chainSwitch: ChainSwitch): void {
    const { admitter, inFlight } = this;
    const { next } = chainSwitch;
    if (chainSwitch.earlierTickets === undefined) {
      if (!(this.dispatcher as Controller).units.every(({ id }) => chainSwitch.isNew(id))) return;
      this.admission.setStages(next.stages);
      this.admission.setTickers(next.tickers);
      this.shared.setSharers([...next.sharers, ...admitter.chain.sharers]);
      admitter.chain = next;
      admitter.carriesPayload = next.readsPayload;
      chainSwitch.earlierTickets = inFlight.opened;
    }
    if (inFlight.settled < chainSwitch.earlierTickets) return;
    this.settler.finishSwitch();
    this.shared.setSharers(next.sharers);
    this.chainSwitch = undefined;
  }

  private dispatcherFor(upstream: InlineUpstream<Batch>): Dispatcher {
    const { units, settings, chain, live } = this.options;
    if (units === undefined) return new Inline(upstream, chain as Chain, settings, this.options.stopwatch);
    if ('controllers' in units) return new Splitter(upstream, units);
    if (live === undefined) return new Controller(upstream, { ...units, settings, lane: 0 });
    const prefetch = this.admission.prefetch.bind(this.admission);
    const succession = live.term === 0 ? undefined : { ...live, restore: this.restore, prefetch };
    return new Controller(upstream, {
      ...units,
      settings,
      lane: live.lane,
      isManaged: true,
      isLive: true,
      succession,
      shared: this.shared,
      keepsFlows: live.keepsFlows,
    });
  }
}
