import { type Admission, GroupSize, PacketFlag, parseFrame, Refusal } from '@snf/flows';
import { ParseResult } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { type Chain, depthLimitOf, type Tunnels } from '@snf/runtime/internal';
import type { InFlight } from '../controller/in-flight.ts';
import { Work, WorkKind } from '../wire/work.ts';
import type { Destination } from './destination.ts';
import type { Dispatcher } from './dispatcher.ts';
import { EarlyFragments } from './early-fragments.ts';
import type { Group } from './group.ts';
import type { InputQueue, TenantFrames } from './input-queue.ts';
import type { Origins } from './origins.ts';
import type { Settler } from './settler.ts';
import type { Tally } from './tally.ts';
import { Turnaways } from './turnaways.ts';

/** How far admission looks for the first fragment of a datagram whose fragments came out of order. */
const LOOKAHEAD_PACKETS: number = 128;

/** All that a pipeline needs of a chain that units run. */
export type ChainOutline = Pick<
  Chain,
  'names' | 'stages' | 'tickers' | 'sharers' | 'readsPayload' | 'endsFlows' | 'insideTunnels'
>;

export interface AdmitterParts<Batch extends TenantFrames> {
  readonly input: InputQueue<Batch>;
  readonly admission: Admission;
  readonly group: Group<Batch>;
  readonly inFlight: InFlight;
  readonly dispatcher: Dispatcher;
  readonly settler: Settler<Batch>;
  readonly origins: Origins<Batch>;
  readonly tally: Tally;
  readonly destination: Destination<Batch>;
  /** Traffic time is the input's time divided by this. */
  readonly speed: number;
  readonly tunnels: Tunnels | undefined;
}

/** Takes frames in input order through admission, and hands their work to the dispatcher or accounts for them. */
export class Admitter<Batch extends TenantFrames> {
  chain: ChainOutline;
  /** Whether whole frames travel to the units, or only headers. */
  carriesPayload: boolean;
  /** The running maximum of traffic time. */
  timeUs: number = 0;
  /** What traffic time counts from, in epoch microseconds. */
  epochUs: number = 0;
  hasEndedFlows: boolean = false;
  isPaused: boolean = false;

  private readonly parts: AdmitterParts<Batch>;
  /** Live traffic cannot be read ahead. */
  private readonly early: EarlyFragments<Batch> | undefined;
  private readonly packet: PacketView = new PacketView();
  private readonly work: Work = new Work();
  private readonly group: Group<Batch>;
  private readonly turnaways: Turnaways<Batch>;
  /** In the first batch. */
  private lookedUpTo: number = 0;
  private notesOrigins: boolean = false;

  constructor(chain: ChainOutline, parts: AdmitterParts<Batch>) {
    this.chain = chain;
    this.carriesPayload = chain.readsPayload;
    this.parts = parts;
    this.early = parts.input.clock === undefined ? new EarlyFragments() : undefined;
    this.group = parts.group;
    this.turnaways = new Turnaways(parts);
  }

  get hasRoom(): boolean {
    return !this.isPaused && this.parts.inFlight.hasRoom && this.parts.dispatcher.hasRoom;
  }

  /** How many fragments wait for their first. */
  get heldPackets(): number {
    return this.early?.size ?? 0;
  }

  /** When `expire` next has something to do. */
  get nextExpiryUs(): number {
    return Math.min(this.parts.admission.nextExpiryUs, this.early?.deadlineUs ?? Infinity);
  }

  /** Admits the packets up to traffic time `untilUs`, while there is room and fewer than `limit` have come in. */
  admit(untilUs: number, limit: number): void {
    const { input, settler } = this.parts;
    this.submitGroup();
    while (input.batches.length > 0) {
      const batch = input.batches[0];
      if (!this.admitFrom(batch, untilUs, limit)) return;
      if (!this.early?.pins(batch)) settler.seal(batch);
      input.shift();
      this.lookedUpTo = 0;
    }
    if (!input.hasEnded || this.hasEndedFlows) return;
    this.early?.expire(Infinity);
    if (this.admitEarly()) this.hasEndedFlows = !this.chain.endsFlows || this.endAll();
  }

  /** Ends the waits and the flows that ran out, and fires the ticks that fell due, while no packet came. Only for live traffic, whose time is the host's. */
  expire(nowUs: number): void {
    this.early?.expire(nowUs);
    if (!this.admitEarly() || this.parts.input.batches.length > 0) return;
    this.parts.admission.advance(nowUs);
    while (this.hasRoom && this.submitDue(undefined));
  }

  /** Hands on the packets that have been admitted. Some are left between two calls only if an NF was interrupted. */
  submitGroup(): void {
    const { group } = this;
    const { dispatcher, settler } = this.parts;
    if (group.count === 0) return;
    if (dispatcher.runsHere !== true) settler.openMembers(group, 0, group.count);
    dispatcher.submitGroup(group);
    group.count = 0;
  }

  /** Returns whether the batch is used up. */
  private admitFrom(batch: Batch, untilUs: number, limit: number): boolean {
    const { input, admission, tally, destination, speed, dispatcher, inFlight } = this.parts;
    this.notesOrigins = this.chain.endsFlows || this.chain.tickers.length > 0 || destination.tenantName !== undefined;
    this.packet.depthLimit = depthLimitOf(this.chain, this.parts.tunnels);
    if (batch.count > 0) this.epochUs = (input.clock ?? batch).epochUs;
    const end = Math.min(batch.count, input.index + Math.min(input.ready, limit - tally.packets.in));
    while (input.index < end) {
      if (this.early !== undefined && !this.admitEarly()) return false;
      const { index } = input;
      const timeUs = Math.max(this.timeUs, batch.timesUs[index] / speed);
      if (timeUs > untilUs || !this.hasRoom) return false;
      if (index >= this.lookedUpTo) this.lookUp(batch, index);
      this.timeUs = timeUs;
      admission.advance(batch.timesUs[index]);
      if (this.submitDue(batch)) continue;
      const mostEnd = Math.min(end, this.lookedUpTo, index + Math.min(dispatcher.groupSize, inFlight.room));
      let groupEnd = untilUs === Infinity ? mostEnd : index + 1;
      while (groupEnd < mostEnd && batch.timesUs[groupEnd] / speed <= untilUs) groupEnd++;
      this.gather(batch, groupEnd);
      this.submitGroup();
      if (input.wantedAhead > 0 && input.isStarved) return false;
    }
    return input.index === batch.count;
  }

  /** Guesses the flows of a group of frames, and loads their rows. */
  private lookUp(batch: Batch, from: number): void {
    const { admission, dispatcher } = this.parts;
    const count = Math.min(GroupSize.most, batch.count - from);
    admission.plain.lookUp(batch, from, count, this.packet);
    dispatcher.prefetch?.(admission.plain.guessedFlows, count);
    this.lookedUpTo = from + count;
  }

  /** Admits the next frames into the group, for as long as nothing else is due and none has to wait. */
  private gather(batch: Batch, end: number): void {
    const { input, admission } = this.parts;
    const { group, early } = this;
    const start = input.index;
    this.beginGroup(batch);
    while (input.index < end) {
      const from = group.count;
      input.index = admission.plain.admit(batch, input.index, end);
      if (group.count > from) this.enrol(from);
      if (input.index === end) return;
      if (input.index > start && !admission.advanceQuietly(batch.timesUs[input.index])) return;
      if (!this.admitFrame(batch, input.index)) return;
      input.index++;
      if (early !== undefined && early.due.length > 0) return;
    }
  }

  private beginGroup(batch: Batch): void {
    const { group } = this;
    if (group.batch !== batch) group.batch = batch;
    group.epochUs = this.epochUs;
  }

  /** Takes in the members from this one on. Only a group's last can be refused, since then the group has but one. */
  private enrol(from: number): void {
    const { group } = this;
    if (this.parts.dispatcher.refuses?.(group.flows[group.count - 1])) {
      this.turnaways.refuse(group.batch, group.indexes[--group.count], 'overload');
    }
    this.fillIn(from);
    if (this.notesOrigins) for (let member = from; member < group.count; member++) this.noteOrigin(member);
  }

  private readonly fillIn = (from: number): void => {
    const { tally, speed } = this.parts;
    const { group, carriesPayload } = this;
    const { batch, count, indexes, flowTimesUs } = group;
    const { timesUs, wireLengths, wirePackets, capturedLengths } = batch;
    let { timeUs } = this;
    let number = tally.packets.in;
    let bytes = 0;
    for (let member = from; member < count; member++) {
      const index = indexes[member];
      const ownUs = speed === 1 ? timesUs[index] : timesUs[index] / speed;
      if (ownUs > timeUs) timeUs = ownUs;
      number += wirePackets === undefined ? 1 : wirePackets[index];
      bytes += wireLengths[index];
      group.numbers[member] = number;
      group.timesUs[member] = speed === 1 ? flowTimesUs[member] : flowTimesUs[member] / speed;
      group.trafficUs[member] = timeUs;
      group.wireLengths[member] = wireLengths[index];
      group.carriedLengths[member] = carriesPayload ? capturedLengths[index] : group.headerLengths[member];
    }
    this.timeUs = timeUs;
    tally.countIn(bytes, number - tally.packets.in);
  };

  /** Returns false when the frame must wait: for more input, or for the fragments or the group ahead of it. */
  private admitFrame(batch: Batch, index: number): boolean {
    const { packet, early } = this;
    const { admission, speed } = this.parts;
    const timeUs = batch.timesUs[index];
    this.timeUs = Math.max(this.timeUs, timeUs / speed);
    const parsed = parseFrame(packet, batch, index);
    if (parsed !== ParseResult.ip) {
      if (this.group.count > 0) return false;
      this.turnaways.passOrRefuse(batch, index, parsed, this.chain.names);
      return true;
    }
    const tenant = batch.tenants === undefined ? 0 : batch.tenants[index];
    if (early !== undefined && packet.isFragment && early.meet(packet, tenant)) {
      admission.announce(packet, tenant);
      return false;
    }
    const flow = admission.admit(packet, timeUs, tenant, false);
    if (flow !== Refusal.needsLookahead) this.joinOrRefuse(batch, index, flow);
    else if (early !== undefined) early.hold(batch, index, packet, tenant, timeUs);
    else if (this.lookAhead()) this.admitAgain(batch, index, timeUs);
    else return false;
    return true;
  }

  /** Always the same packets, however the input was cut into batches. Returns false until they have all been read. */
  private lookAhead(): boolean {
    const { input, admission } = this.parts;
    input.wantedAhead = LOOKAHEAD_PACKETS;
    if (input.isStarved) return false;
    input.wantedAhead = 0;
    let left = LOOKAHEAD_PACKETS;
    let index = input.index + 1;
    for (const batch of input.batches) {
      for (; index < batch.count && left > 0; index++, left--) {
        if (parseFrame(this.packet, batch, index) !== ParseResult.ip) continue;
        admission.foresee(this.packet, batch.tenants?.[index] ?? 0, batch.timesUs[index]);
      }
      index = 0;
    }
    return true;
  }

  /** Admits the early fragments whose wait is over. Returns false when there is no room for all of them. */
  private admitEarly(): boolean {
    const { early } = this;
    while (early !== undefined && early.due.length > 0) {
      if (!this.hasRoom) return false;
      const [{ batch, index }] = early.due.splice(0, 1);
      this.beginGroup(batch);
      this.admitAgain(batch, index, this.timeUs);
      this.submitGroup();
      if (batch !== this.parts.input.batches[0] && !early.pins(batch)) this.parts.settler.seal(batch);
    }
    return true;
  }

  private admitAgain(batch: Batch, index: number, timeUs: number): void {
    parseFrame(this.packet, batch, index);
    const flow = this.parts.admission.admit(this.packet, timeUs, batch.tenants?.[index] ?? 0, true);
    this.joinOrRefuse(batch, index, flow);
  }

  /** `flow` is admission's answer to the parsed frame. */
  private joinOrRefuse(batch: Batch, index: number, flow: number): void {
    const { packet, group } = this;
    const { admission } = this.parts;
    if (flow < 0) this.turnaways.refuseFlow(batch, index, flow, this.chain.names);
    else {
      group.add(index, flow, admission.flags, packet.headerLength, packet.depth, admission.flowTimeUs);
      this.enrol(group.count - 1);
    }
  }

  /** A live flow may have opened under a chain that had no use for it, or with a packet that was refused. */
  private noteOrigin(member: number): void {
    const { origins, admission } = this.parts;
    const { packet, group } = this;
    const flow = group.flows[member];
    if (this.early === undefined ? (group.flags[member] & PacketFlag.first) === 0 : origins.has(flow)) return;
    parseFrame(packet, group.batch, group.indexes[member]);
    origins.note(flow, this.epochUs + admission.nowUs, group.batch, group.indexes[member], packet);
  }

  /** Submits the next end or tick that is due before the batch's next packet. Returns whether there was one. */
  private submitDue(batch: Batch | undefined): boolean {
    const { admission } = this.parts;
    const expired = admission.pollExpired();
    if (expired >= 0) this.submitPseudo(WorkKind.endIdle, expired, batch);
    else if (admission.ticks.firstDueUs <= admission.nowUs) this.tick(batch);
    else return false;
    return true;
  }

  /** A service that has fallen behind does not make up for the ticks that it missed. */
  private tick(batch: Batch | undefined): void {
    const { admission, dispatcher, settler, tally } = this.parts;
    const flow = admission.pollTick(this.early === undefined ? -Infinity : settler.nowUs);
    tally.ticks.skipped += admission.ticks.missed;
    if (dispatcher.refuses?.(flow)) tally.ticks.skipped++;
    else this.submitPseudo(WorkKind.tick, flow, batch);
  }

  /** Returns false when there is no room to end all flows. */
  private endAll(): boolean {
    while (this.hasRoom) {
      const flow = this.parts.admission.pollAny();
      if (flow < 0) return true;
      this.submitPseudo(WorkKind.endInput, flow, undefined);
    }
    return false;
  }

  /** Its events bear the number of the last packet before it. */
  private submitPseudo(kind: WorkKind, flow: number, next: Batch | undefined): void {
    const { work } = this;
    const { admission, input, tally, settler, dispatcher } = this.parts;
    work.setPseudo(kind, flow, 0);
    if (kind === WorkKind.tick) work.nfId = admission.ticks.nfId;
    work.nowUs = this.epochUs + Math.floor(admission.flowTimeUs);
    work.number = tally.packets.in;
    settler.open(work, this.early === undefined ? next : undefined, input.index, this.timeUs);
    dispatcher.submit(work, this.timeUs);
  }
}
