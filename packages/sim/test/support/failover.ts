import type { Frames } from '@snf/capture';
import { type Controller, NewestCopies, Pipeline, type Settings, workerSettings } from '@snf/core';
import { buildFrame } from '@snf/packet';
import { defineNf } from '@snf/runtime';
import { Agenda } from '../../src/agenda.ts';
import { checkContinuity, type Passage } from '../../src/checks/continuity.ts';
import { Deposed } from '../../src/checks/deposed.ts';
import type { Invariant, Violation } from '../../src/checks/violations.ts';
import { WithinCapacity } from '../../src/checks/within-capacity.ts';
import { Machines } from '../../src/machines.ts';
import { Network } from '../../src/network.ts';
import type { Node } from '../../src/node.ts';
import type { Observer } from '../../src/observer.ts';
import { HOPS_PER_PACKET } from '../../src/simulation.ts';
import { Checkpoints } from './checkpoints.ts';
import { makeChain, type TestPacket } from './fixtures.ts';

const HOP_US = 65;
const PATIENCE_US = 100e6;
/** A frozen controller finds this many packets in its socket when it wakes. */
const SOCKET_PACKETS = 3;
const TTL_AT = 22;
const SOURCE_PORT_AT = 34;

interface FailoverOptions {
  packets: TestPacket[];
  settings: Settings;
  ports?: string;
  window?: number;
  startupUs?: number;
  packetCostUs?: number;
  observers?: Observer[];
  /** Whether most packets also share. */
  shares?: boolean;
  /** With it, the first controller resumes these flows, and every one takes checkpoints. */
  saved?: NewestCopies<undefined>;
}

type Arrival = Frames & { passage: Passage };

function arrivalOf(passage: Passage, bytes: Uint8Array): Arrival {
  return {
    passage,
    bytes,
    view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
    count: 1,
    offsets: Int32Array.of(0),
    capturedLengths: Int32Array.of(bytes.length),
    wireLengths: Uint32Array.of(bytes.length),
    linkTypes: Uint16Array.of(1),
    timesUs: Float64Array.of(passage.arrivedUs),
    epochUs: 1e15,
    omitted: new Uint8Array(1),
  };
}

/** A service with one lane, whose controller is replaced when it fails. The senders wait while there is none. */
export class Failover {
  readonly agenda = new Agenda();
  readonly network: Network;
  readonly machines: Machines;
  readonly passages: Passage[] = [];
  /** By term. */
  readonly controllers: Node[] = [];
  /** The leader's. */
  checkpoints: Checkpoints | undefined;
  private readonly options: FailoverOptions;
  private readonly violations: Violation[] = [];
  private readonly deposed = new Deposed((...violation) => this.report(...violation));
  /** By packet, the flow's updates after each time that it ran. Its TTL says which run was released. */
  private readonly runs: number[][][] = [];
  private readonly received = new Map<Node, Passage[]>();
  /** By packet, its key's updates after its share. */
  private readonly sharedRuns: number[][] = [];
  /** By key, those of the packet that was released last. */
  private readonly releasedShares = new Map<number, { term: number; updates: number[] }>();
  private keysTakenOver = 0;
  private unread = 0;
  private isFeeding = false;

  constructor(options: FailoverOptions) {
    const { settings, window = 1024, startupUs = 0, packetCostUs = 0 } = options;
    const { capacityBps = 1e9 } = settings.units;
    const { agenda } = this;
    const chain = makeChain(options.ports, this.historian(options.shares === true));
    const capacity = new WithinCapacity((...violation) => this.report(...violation));
    const observers = [this.deposed, capacity, ...(options.observers ?? [])];
    this.options = options;
    this.network = new Network(agenda, { hopUs: HOP_US, capacityBps, observers });
    const machines = new Machines(agenda, this.network, {
      settings,
      workerSettings: { ...workerSettings(settings, false), logsEveryPacket: true },
      hopUs: HOP_US,
      startupUs,
      unitModel: packetCostUs > 0 ? { capacityBps, packetCostUs } : undefined,
      chainFor: () => chain,
    });
    this.machines = machines;
    machines.keepManager();
    machines.keep((id, predecessor) => {
      const term = this.controllers.length;
      const release = ({ passage, view: frame }: Arrival) => {
        if (passage.release !== undefined) this.report('I3', `packet ${passage.packet} was released twice`);
        const updates = this.runs[passage.packet][frame.getUint8(TTL_AT) - 1];
        this.checkShared(passage.packet, term);
        passage.release = { term, port: frame.getUint16(SOURCE_PORT_AT), updates };
      };
      const pipeline = new Pipeline<Arrival>({
        settings,
        chain,
        window,
        live: { lane: 0, term, firstClock: term * 1e9, keepsFlows: options.saved !== undefined },
        units: { send: machines.senderOf(id), completions: { pipelineUs: HOPS_PER_PACKET * HOP_US } },
        destination: { write() {}, events() {}, release },
      });
      machines.fleet.addUser(id, predecessor?.id);
      this.controllers.push(machines.add(id, 'controller', id, pipeline));
      this.unread = 0;
      if (options.saved !== undefined) {
        const { restore } = pipeline;
        (pipeline.dispatcher as Controller).resumer?.start(term === 0 ? options.saved : new NewestCopies(), {
          restore,
        });
        this.checkpoints = new Checkpoints(this.leader, (...violation) => this.report(...violation));
      }
      return this.controllers[term];
    });
  }

  get leader() {
    return this.controllers[this.controllers.length - 1];
  }

  judge() {
    const { agenda, options } = this;
    while (!this.isOver() && agenda.nextUs < PATIENCE_US) {
      agenda.take().happen();
      this.noteAdmissions();
      this.checkpoints?.step();
      this.feed();
    }
    if (!this.isOver()) this.report('I7', `the run is stuck after ${this.passages.length} packets`);
    const summary = (this.leader.role as Pipeline<Arrival>).summary('sim');
    const { lost, nfErrors } = summary.packets;
    if (lost + nfErrors + summary.flowsReset > 0) this.report('I3', 'the last controller lost packets or flows');
    const idleTimeoutUs = options.settings.flows.idleTimeoutUs ?? Infinity;
    const flowsTakenOver = checkContinuity(this.passages, idleTimeoutUs, (...violation) => this.report(...violation));
    const { violations, keysTakenOver } = this;
    return { summary, violations, flowsTakenOver, keysTakenOver, zombieMessages: this.deposed.attempts };
  }

  /** A key goes on from its last released update or a later one, unless a successor knows that no copy was left. */
  private checkShared(packet: number, term: number) {
    const updates = this.sharedRuns[packet];
    if (updates === undefined) return;
    const before = this.releasedShares.get(packet % 2) ?? { term, updates: [] };
    if (term < before.term) {
      // A deposed leader may still release what had been logged in time.
      const isLogged = updates.every((update, at) => before.updates[at] === update);
      if (!isLogged && !this.hasLostKeys(term, before.term)) this.report('I5', `packet ${packet} shared too late`);
      return;
    }
    this.releasedShares.set(packet % 2, { term, updates });
    if (new Set(updates).size < updates.length) this.report('I3', `packet ${packet} saw a share applied twice`);
    if (this.hasLostKeys(before.term, term)) return;
    if (term > before.term) this.keysTakenOver++;
    if (before.updates.some((update, at) => updates[at] !== update))
      this.report('I1', `packet ${packet} shared on state that lacks a released update`);
  }

  private hasLostKeys(fromTerm: number, toTerm: number) {
    return this.controllers.slice(fromTerm + 1, toTerm + 1).some(({ role }) => {
      const { sharedLog, dispatcher } = role as Pipeline<Arrival>;
      return dispatcher.isReady && !sharedLog.hasRecalled;
    });
  }

  private noteAdmissions() {
    for (const [node, passages] of this.received) {
      const admitted = (node.role as Pipeline<Arrival>).tally.packets.in;
      for (const passage of passages.slice(0, admitted)) passage.admittedUs ??= this.agenda.nowUs;
    }
  }

  private isOver() {
    const { leader, passages, options } = this;
    if (passages.length < options.packets.length || leader.state !== 'up' || leader.isFenced) return false;
    if (this.checkpoints?.isCurrent === false) return false;
    const { dispatcher, isIdle } = leader.role as Pipeline<Arrival>;
    return dispatcher.isReady && isIdle && this.controllers.every((node) => node === leader || node.state === 'dead');
  }

  private takesPackets() {
    const { leader } = this;
    return leader.state === 'up' || (leader.state === 'frozen' && this.unread < SOCKET_PACKETS);
  }

  /** Plans the next packet's arrival, at its distance from the one before. */
  private feed() {
    const { agenda, passages, machines } = this;
    const { packets } = this.options;
    const index = passages.length;
    machines.isBooting &&= !(this.leader.role as Pipeline<Arrival>).dispatcher.isReady;
    if (machines.isBooting || this.isFeeding || index === packets.length || !this.takesPackets()) return;
    this.isFeeding = true;
    const { flow, atUs, payloadBytes = 18 } = packets[index];
    agenda.at(agenda.nowUs + atUs - (packets[index - 1]?.atUs ?? 0), () => {
      const { leader } = this;
      this.isFeeding = false;
      if (!this.takesPackets()) return;
      if (leader.state === 'frozen') this.unread++;
      const passage = { packet: index + 1, flow, arrivedUs: agenda.nowUs };
      passages.push(passage);
      // All come from one port, so a flow that was forgotten is unlikely to get its public port again.
      const ends = { src: `10.0.0.${flow + 1}`, dst: '198.18.0.1', srcPort: 5000, dstPort: 53 };
      const frame = buildFrame({ ...ends, payload: new Uint8Array(payloadBytes), ipId: passage.packet });
      this.received.set(leader, [...(this.received.get(leader) ?? []), passage]);
      leader.act(() => (leader.role as Pipeline<Arrival>).receive(arrivalOf(passage, frame)));
    });
  }

  /** An NF whose state is the list of the packets that changed it. */
  private historian(shares: boolean) {
    const { runs, sharedRuns } = this;
    return defineNf({
      name: 'historian',
      processPacket(packet, ctx) {
        const updates = [...(ctx.get('updates') ?? [])];
        if (packet.ipId % 3 !== 0) {
          updates.push(packet.ipId);
          ctx.put('updates', updates);
        }
        runs[packet.ipId] ??= [];
        packet.ttl = runs[packet.ipId].push(updates);
        if (shares && packet.ipId % 5 !== 0) ctx.share(`${packet.ipId % 2}`, packet.ipId);
        return 'forward';
      },
      sharedTimeout: () => (shares ? 3600e6 : 0),
      processShared(packet, ctx) {
        sharedRuns[packet] = [...(ctx.get('updates') ?? []), packet];
        ctx.put('updates', sharedRuns[packet]);
      },
    });
  }

  private report(invariant: Invariant, detail: string) {
    if (!this.violations.some((each) => each.invariant === invariant)) this.violations.push({ invariant, detail });
  }
}
