import { buildRejection, fitsUnder, frameUnder, linkHeaderOf, type MadeFrame, PacketView } from '@snf/packet/internal';
import { EffectKind, type EffectReader, Outcome, type SharedStage } from '@snf/runtime/internal';
import { type InFlight, TicketField } from '../controller/in-flight.ts';
import { Fate, Note } from '../wire/output.ts';
import type { Destination } from './destination.ts';
import type { TenantFrames } from './input-queue.ts';
import type { KeptParts } from './kept-parts.ts';
import type { Origins } from './origins.ts';
import type { RejectLimit } from './reject-limit.ts';
import type { Tally } from './tally.ts';

export interface AftermathOptions<Batch extends TenantFrames> {
  readonly inFlight: InFlight;
  readonly parts: KeptParts;
  readonly shared: SharedStage;
  readonly origins: Origins<Batch>;
  readonly destination: Destination<Batch>;
  readonly tally: Tally;
  readonly rejects: RejectLimit;
}

/** What follows the chain for a ticket with effects or a rejection: first its shares, and then the frames that it made. */
export class Aftermath<Batch extends TenantFrames> {
  private readonly options: AftermathOptions<Batch>;
  private readonly packet: PacketView = new PacketView();
  /** By ticket, the NF whose `processShared` decided its fate. */
  private readonly deciders: Map<number, string> = new Map();

  constructor(options: AftermathOptions<Batch>) {
    this.options = options;
  }

  /** An NF may hang in it. Call it again then, once the stage has been told. */
  share(ticket: number): void {
    const { inFlight, parts, shared, tally } = this.options;
    const fate = inFlight.fateOf(ticket);
    if (fate === Fate.lost || fate === Fate.givenUp) parts.dropEffects(ticket);
    if (!shared.isUsed || !inFlight.has(ticket, Note.hasEffects)) return;
    const outcome: number = shared.run(parts.effectsOf(ticket));
    for (const count of shared.counts) tally.counters.add(count);
    if (shared.events !== '' || shared.error !== '') parts.addTexts(ticket, shared.events, shared.error);
    if (outcome === Outcome.forward || (outcome === Outcome.drop && fate !== Fate.forward)) return;
    inFlight.overrule(ticket, outcome);
    if (!inFlight.has(ticket, Note.isNoPacket)) this.deciders.set(ticket, shared.nf);
    if (outcome === Outcome.drop) return;
    parts.dropEvents(ticket);
    parts.dropEffects(ticket);
  }

  takeDecider(ticket: number): string | undefined {
    const nf = this.deciders.get(ticket);
    if (nf !== undefined) this.deciders.delete(ticket);
    return nf;
  }

  /** Puts a forwarded packet's new frame in its place. Returns whether it had one. */
  replace(ticket: number, batch: Batch): boolean {
    const { inFlight, destination, tally } = this.options;
    const frame = this.replacementOf(ticket);
    if (frame === undefined) return false;
    const index = inFlight.get(ticket, TicketField.index);
    if (destination.outlet?.replace(batch, index, frame) === false) inFlight.overrule(ticket, Fate.overMtu);
    else tally.bytes.out += frame.wireLength - batch.wireLengths[index];
    return true;
  }

  /** After the packet itself. A tick or an end has the batch of the packet that follows it in a capture, if any does. */
  send(ticket: number, batch: Batch | undefined, timeUs: number): void {
    const { inFlight, parts, tally } = this.options;
    if (inFlight.has(ticket, Note.hasEffects)) {
      for (const effects = parts.effectsOf(ticket); effects.next(); ) {
        if (effects.kind === EffectKind.tooMany) tally.countUnsent('tooMany', effects.count);
        else if (effects.kind === EffectKind.counted) tally.counters.add(effects.counted);
        else if (effects.kind !== EffectKind.send && effects.kind !== EffectKind.answer) continue;
        else if (inFlight.has(ticket, Note.isNoPacket)) this.sendOnRoute(ticket, batch, effects);
        else this.sendBeside(ticket, batch as Batch, effects.ipPacket, effects.kind === EffectKind.answer);
      }
    }
    if (inFlight.fateOf(ticket) === Fate.reject) this.reject(ticket, batch as Batch, timeUs);
    parts.dropEffects(ticket);
  }

  private replacementOf(ticket: number): MadeFrame | undefined {
    const { inFlight, parts } = this.options;
    if (!inFlight.has(ticket, Note.hasEffects)) return undefined;
    for (const effects = parts.effectsOf(ticket); effects.next(); ) {
      if (effects.kind === EffectKind.replacement) return effects.frame;
    }
    return undefined;
  }

  /** It is made here and not in a unit, which may have had only the headers to quote. */
  private reject(ticket: number, batch: Batch, timeUs: number): void {
    const index = this.options.inFlight.get(ticket, TicketField.index);
    const answer = buildRejection(this.parse(ticket, batch, this.replacementOf(ticket)));
    if (answer === undefined) return;
    if (this.options.rejects.allows(batch.tenants?.[index] ?? 0, timeUs)) this.sendBeside(ticket, batch, answer, true);
    else this.options.tally.countUnsent('rateLimit');
  }

  private sendBeside(ticket: number, batch: Batch, ipPacket: Uint8Array, isAnswer: boolean): void {
    const index = this.options.inFlight.get(ticket, TicketField.index);
    const link = linkHeaderOf(this.parse(ticket, batch));
    const { outlet } = this.options.destination;
    this.count(fitsUnder(link, ipPacket) && outlet?.send(batch, index, frameUnder(link, ipPacket, isAnswer)));
  }

  private sendOnRoute(ticket: number, batch: Batch | undefined, effects: EffectReader): void {
    const { inFlight, origins, destination, tally } = this.options;
    const origin = origins.of(inFlight.get(ticket, TicketField.flow));
    if (origin === undefined) {
      tally.countUnsent('noRoute');
      return;
    }
    if (!fitsUnder(origin.link, effects.ipPacket)) {
      this.count(false);
      return;
    }
    const frame = frameUnder(origin.link, effects.ipPacket, effects.kind === EffectKind.answer);
    const index = inFlight.get(ticket, TicketField.index);
    this.count(destination.outlet?.sendOn(origin.route, frame, effects.nowUs, batch, index));
  }

  private count(fits: boolean | undefined): void {
    if (fits === false) this.options.tally.countUnsent('overMtu');
    else this.options.tally.packets.sent++;
  }

  private parse(ticket: number, batch: Batch, made?: MadeFrame): PacketView {
    const { packet } = this;
    const { inFlight } = this.options;
    const index = inFlight.get(ticket, TicketField.index);
    packet.depthLimit = inFlight.get(ticket, TicketField.notes) >>> Note.tunnelDepthShift;
    const { bytes, view, offsets, capturedLengths, wireLengths, linkTypes } = batch;
    if (made === undefined)
      packet.parse(bytes, view, offsets[index], capturedLengths[index], wireLengths[index], linkTypes[index]);
    else
      packet.parse(
        made.bytes,
        new DataView(made.bytes.buffer),
        0,
        made.bytes.length,
        made.wireLength,
        linkTypes[index],
      );
    return packet;
  }
}
