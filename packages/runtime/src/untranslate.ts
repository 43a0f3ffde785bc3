import { type BindingView, PacketFlag } from '@snf/flows';
import type { Address, FlowKey, Packet } from '@snf/packet';

/** A key that an NF gave a packet, and the one that the packet had before. */
interface Change {
  readonly had: FlowKey;
  readonly got: FlowKey;
}

/** Undoes the translations that a packet has come through, up to and with that of one NF. */
export class Untranslator {
  /** The latest first. */
  private readonly changes: Change[] = [];
  private readonly isForward: boolean;

  /** `flags` are the packet's PacketFlag bits, and `stage` is that NF's place. */
  constructor(binding: BindingView, flags: number, stage: number) {
    const isReturning = (flags & PacketFlag.returning) !== 0;
    this.isForward = (flags & PacketFlag.reverse) === 0;
    for (let place = stage; place >= 0 && place < binding.stageIds.length; place += isReturning ? 1 : -1) {
      const translated = binding.keyAfter(place);
      if (translated === undefined) continue;
      const [before, after] = [{ ...binding.keyBefore(place) }, { ...translated }];
      this.changes.push(isReturning ? { had: after, got: before } : { had: before, got: after });
    }
  }

  get hasChanges(): boolean {
    return this.changes.length > 0;
  }

  /** The address that the packet's sender had when it came. */
  sender(address: Address): Address {
    return this.original(this.isForward ? 'srcAddress' : 'dstAddress', address);
  }

  /** For the packet itself, or for one that answers it. */
  restore(packet: Packet, isAnswer: boolean): void {
    const isForward = this.isForward !== isAnswer;
    this.restoreEnds(packet, isForward);
    if (packet.quoted !== undefined) this.restoreEnds(packet.quoted, !isForward);
  }

  private restoreEnds(packet: Packet, isForward: boolean): void {
    packet.srcAddress = this.original(isForward ? 'srcAddress' : 'dstAddress', packet.srcAddress);
    packet.dstAddress = this.original(isForward ? 'dstAddress' : 'srcAddress', packet.dstAddress);
    packet.srcPort = this.original(isForward ? 'srcPort' : 'dstPort', packet.srcPort);
    packet.dstPort = this.original(isForward ? 'dstPort' : 'srcPort', packet.dstPort);
  }

  /** A field that an NF has not rewritten yet, or that belongs to a packet put in its place, stays. */
  private original<Field extends keyof FlowKey>(field: Field, value: FlowKey[Field]): FlowKey[Field] {
    return this.changes.reduce((now, { had, got }) => (now === got[field] ? had[field] : now), value);
  }
}
