import { type Admission, hintOf, looksPlain, PacketFlag, plainHintOf, Refusal } from '@snf/flows';
import { LinkType, ParseResult } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { type Chain, depthLimitOf, type Tunnels } from '@snf/runtime/internal';
import type { InFlight } from '../controller/in-flight.ts';
import { Prefetch, Work, WorkKind } from '../wire/work.ts';
import type { Destination } from './destination.ts';
import type { DirectRunner, Dispatcher } from './dispatcher.ts';
import { EarlyFragments } from './early-fragments.ts';
import { type InputQueue, type TenantFrames, wirePacketsOf } from './input-queue.ts';
import type { Origins } from './origins.ts';
import type { Settler } from './settler.ts';
import { Streak } from './streak.ts';
import type { Tally } from './tally.ts';
import { EPOCH_US } from './timeline.ts';

/** How far admission looks for the first fragment of a datagram whose fragments came out of order. */
const LOOKAHEAD_PACKETS: number = 128;

/** All that a pipeline needs of a chain that units run. */
export type ChainOutline = Pick<
  Chain,
  'names' | 'stages' | 'tickers' | 'sharers' | 'readsPayload' | 'takesSegments' | 'endsFlows' | 'insideTunnels'
>;

export interface AdmitterParts<Batch extends TenantFrames> {
  readonly input: InputQueue<Batch>;
  readonly admission: Admission;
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
  /** By a frame's index in its batch, modulo the size of a group. */
  private readonly guesses: Int32Array = new Int32Array(Prefetch.group);
  private readonly guessedFlows: Int32Array = new Int32Array(Prefetch.group);
  private prefetchedUpTo: number = 0;
  private notesOrigins: boolean = false;
  private wasGuessed: boolean = false;
  private readonly streak: Streak = new Streak();
  /** Whether `work` is running without a ticket. */
  private isDirect: boolean = false;

  constructor(chain: ChainOutline, parts: AdmitterParts<Batch>) {
    this.chain = chain;
    this.carriesPayload = chain.readsPayload;
    this.parts = parts;
    this.early = parts.input.clock === undefined ? new EarlyFragments() : undefined;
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
    while (input.batches.length > 0) {
      const batch = input.batches[0];
      if (!this.admitFrom(batch, untilUs, limit)) return;
      if (!this.early?.pins(batch)) settler.seal(batch);
      input.shift();
      this.prefetchedUpTo = 0;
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

  /** For work that ran in this process, and whose call was interrupted along with `admit`: that call fails. */
  giveUpCall(cause: string): void {
    const { admission, dispatcher, input, speed } = this.parts;
    (this.chain as Chain).giveUpCall(cause);
    if (this.isDirect) {
      this.closeStreak();
      this.openTicket(input.batches[0], input.index);
    }
    dispatcher.submit(this.work, admission.flowTimeUs / speed, this.packet);
    if (this.work.kind === WorkKind.packet) input.index++;
  }

  /** Returns whether the batch is used up. */
  private admitFrom(batch: Batch, untilUs: number, limit: number): boolean {
    const { input, admission, tally, destination, speed, dispatcher, settler } = this.parts;
    const isUnpaced = speed === 1 && untilUs === Infinity;
    const direct = isUnpaced && settler.takesStreaks && !batch.wirePackets ? dispatcher.direct : undefined;
    this.notesOrigins = this.chain.endsFlows || this.chain.tickers.length > 0 || destination.tenantName !== undefined;
    this.packet.depthLimit = depthLimitOf(this.chain, this.parts.tunnels);
    if (batch.count > 0) this.epochUs = (input.clock ?? batch).epochUs;
    const end = Math.min(batch.count, input.index + Math.min(input.ready, limit - tally.packets.in));
    while (input.index < end) {
      if (this.early !== undefined && !this.admitEarly()) return false;
      const inputUs = batch.timesUs[input.index];
      const timeUs = Math.max(this.timeUs, inputUs / speed);
      if (timeUs > untilUs || !this.hasRoom) return false;
      if (input.index >= this.prefetchedUpTo) this.prefetch(batch, input.index);
      this.timeUs = timeUs;
      admission.advance(inputUs);
      if (this.submitDue(batch)) continue;
      if (this.admitFrame(batch, input.index)) input.index++;
      else if (input.isStarved) return false;
      // After a frame that was not guessed, the next is seldom guessed either.
      if (direct !== undefined && this.wasGuessed && this.hasRoom) this.runStreak(direct, batch, end);
    }
    return input.index === batch.count;
  }

  /** Runs the next frames for as long as they are plain, their flows were guessed and nothing else is due. */
  private runStreak(direct: DirectRunner, batch: Batch, limit: number): void {
    const { input, inFlight } = this.parts;
    // Each frame needs one ticket at most.
    const room = Math.min(direct.directRoom, inFlight.window - (inFlight.opened - inFlight.settled));
    const end = Math.min(limit, this.prefetchedUpTo, input.index + room);
    // `work` still has the kind and the tunnel depth of the guessed packet before these.
    this.isDirect = true;
    this.runDirect(direct, batch, end);
    this.closeStreak();
  }

  private runDirect(direct: DirectRunner, batch: Batch, end: number): void {
    const { input, admission, tally } = this.parts;
    const { packet, work, guesses, streak, epochUs } = this;
    const { bytes, view, offsets, capturedLengths, wireLengths, linkTypes, timesUs, tenants } = batch;
    const endUs = (Math.floor(this.timeUs / EPOCH_US) + 1) * EPOCH_US;
    for (let index = input.index; index < end; input.index = ++index) {
      const inputUs = timesUs[index];
      if (inputUs >= endUs || !admission.advanceQuietly(inputUs)) return;
      const wireLength = wireLengths[index];
      const parsed = packet.parse(bytes, view, offsets[index], capturedLengths[index], wireLength, linkTypes[index]);
      if (parsed !== ParseResult.ip) return;
      const tenant = tenants === undefined ? 0 : tenants[index];
      const flow = admission.admitGuessed(packet, inputUs, tenant, guesses[index & (Prefetch.group - 1)]);
      if (flow < 0) return;
      if (inputUs > this.timeUs) this.timeUs = inputUs;
      const { flowTimeUs } = admission;
      work.flow = flow;
      work.flags = admission.flags;
      work.nowUs = epochUs + Math.floor(flowTimeUs);
      work.wireLength = wireLength;
      work.number = tally.countIn(wireLength, 1);
      if (direct.runDirect(work, flowTimeUs, packet, streak)) continue;
      this.openTicket(batch, index);
      direct.report(work);
    }
  }

  private closeStreak(): void {
    this.isDirect = false;
    if (this.streak.packets > 0) this.parts.settler.closeStreak(this.streak, this.timeUs);
  }

  private openTicket(batch: Batch, index: number): void {
    this.parts.settler.open(this.work, batch, index, this.timeUs);
  }

  /** Guesses the flows of a group of frames, and loads their rows. */
  private prefetch(batch: Batch, from: number): void {
    const { guesses, guessedFlows, packet } = this;
    const { view, offsets, capturedLengths, linkTypes, tenants } = batch;
    const count = Math.min(Prefetch.group, batch.count - from);
    for (let member = 0; member < count; member++) {
      const index = from + member;
      const tenant = tenants === undefined ? 0 : tenants[index];
      if (linkTypes[index] === LinkType.ethernet && looksPlain(view, offsets[index], capturedLengths[index])) {
        guesses[member] = plainHintOf(view, offsets[index], tenant);
      } else guesses[member] = this.parse(batch, index) === ParseResult.ip ? hintOf(packet, tenant) : 0;
    }
    this.parts.admission.prefetch(guesses, guessedFlows, count);
    this.parts.dispatcher.prefetch?.(guessedFlows, count);
    this.prefetchedUpTo += Prefetch.group;
  }

  private parse({ bytes, view, offsets, capturedLengths, wireLengths, linkTypes }: Batch, index: number): number {
    return this.packet.parse(bytes, view, offsets[index], capturedLengths[index], wireLengths[index], linkTypes[index]);
  }

  /** Returns false when the frame must wait for more input, or for the fragments that came ahead of it. */
  private admitFrame(batch: Batch, index: number): boolean {
    const parsed = this.parse(batch, index);
    const tenant = batch.tenants === undefined ? 0 : batch.tenants[index];
    const guess = this.guesses[index & (Prefetch.group - 1)];
    const flow =
      parsed === ParseResult.ip
        ? this.parts.admission.admitGuessed(this.packet, batch.timesUs[index], tenant, guess)
        : -1;
    this.wasGuessed = flow >= 0;
    if (flow >= 0) this.submit(batch, index, flow);
    else if (parsed === ParseResult.ip) return this.admitUnguessed(batch, index, tenant);
    else this.passOrRefuse(batch, index, parsed);
    return true;
  }

  private admitUnguessed(batch: Batch, index: number, tenant: number): boolean {
    const { packet, early } = this;
    const { admission } = this.parts;
    if (early !== undefined && packet.isFragment && early.meet(packet, tenant)) {
      admission.announce(packet, tenant);
      return false;
    }
    const flow = admission.admit(packet, batch.timesUs[index], tenant, false);
    if (flow !== Refusal.needsLookahead) this.submitOrRefuse(batch, index, flow);
    else if (early !== undefined) early.hold(batch, index, packet, tenant, batch.timesUs[index]);
    else if (this.lookAhead()) this.admitAgain(batch, index, batch.timesUs[index]);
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
        if (this.parse(batch, index) !== ParseResult.ip) continue;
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
      this.admitAgain(batch, index, this.timeUs);
      if (batch !== this.parts.input.batches[0] && !early.pins(batch)) this.parts.settler.seal(batch);
    }
    return true;
  }

  private admitAgain(batch: Batch, index: number, timeUs: number): void {
    this.parse(batch, index);
    const flow = this.parts.admission.admit(this.packet, timeUs, batch.tenants?.[index] ?? 0, true);
    this.submitOrRefuse(batch, index, flow);
  }

  private submit(batch: Batch, index: number, flow: number): void {
    const { packet, work } = this;
    const { admission, tally, settler, dispatcher, speed } = this.parts;
    if (dispatcher.refuses?.(flow)) {
      this.refuse(batch, index, 'overload');
      return;
    }
    work.kind = WorkKind.packet;
    work.flags = admission.flags;
    work.flow = flow;
    work.nowUs = this.epochUs + Math.floor(admission.flowTimeUs);
    work.wireLength = batch.wireLengths[index];
    work.number = tally.countIn(work.wireLength, wirePacketsOf(batch, index));
    work.capturedLength = batch.capturedLengths[index];
    work.carriedLength = this.carriesPayload ? work.capturedLength : packet.headerLength;
    work.linkType = batch.linkTypes[index];
    work.tunnelDepth = packet.depth;
    work.setView(batch.view);
    work.frameAt = batch.offsets[index];
    if (this.notesOrigins) this.noteOrigin(batch, index, flow);
    settler.open(work, batch, index, this.timeUs);
    dispatcher.submit(work, admission.flowTimeUs / speed, packet);
  }

  /** `flow` is admission's answer to the parsed frame. */
  private submitOrRefuse(batch: Batch, index: number, flow: number): void {
    if (flow >= 0) {
      this.submit(batch, index, flow);
      return;
    }
    const { tally, admission } = this.parts;
    const nf = this.chain.names[admission.failedStage];
    const packets = wirePacketsOf(batch, index);
    const number = tally.countIn(batch.wireLengths[index], packets);
    batch.omitted[index] = 1;
    if (flow === Refusal.tableFull) tally.countLoss('refused', 'flowTableFull', packets);
    else if (flow !== Refusal.translateFailed) tally.countLoss('refused', `${nf}.${Refusal[flow]}`, packets);
    else {
      tally.countLoss('nfErrors', `${nf}.error`, packets);
      const cause = admission.error instanceof Error ? admission.error.stack : String(admission.error);
      tally.firstNfError ??= `${nf} failed to translate the flow of packet ${number}: ${cause}`;
    }
  }

  private refuse(batch: Batch, index: number, cause: string): void {
    const { tally } = this.parts;
    tally.countIn(batch.wireLengths[index], wirePacketsOf(batch, index));
    tally.countLoss('refused', cause, wirePacketsOf(batch, index));
    batch.omitted[index] = 1;
  }

  /** No NF can judge a broken IP packet, so passing it would be a way round them all. */
  private passOrRefuse(batch: Batch, index: number, parsed: number): void {
    const { tally, destination } = this.parts;
    if (parsed === ParseResult.malformed && this.chain.names.length > 0) {
      this.refuse(batch, index, 'malformed');
      return;
    }
    tally.countIn(batch.wireLengths[index], wirePacketsOf(batch, index));
    tally.bypassed[parsed === ParseResult.nonIp ? 'nonIp' : 'malformed']++;
    tally.countOut(batch.wireLengths[index], wirePacketsOf(batch, index));
    destination.release?.(batch, index);
  }

  /** A live flow may have opened under a chain that had no use for it, or with a packet that was refused. */
  private noteOrigin(batch: Batch, index: number, flow: number): void {
    const { origins, admission } = this.parts;
    const isNew = this.early === undefined ? admission.flags & PacketFlag.first : !origins.has(flow);
    if (isNew) origins.note(flow, this.epochUs + admission.nowUs, batch, index, this.packet);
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
    dispatcher.submit(work, this.timeUs, this.packet);
  }
}
