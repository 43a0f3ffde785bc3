import type { PacketView } from '@snf/packet/internal';

/** Fragments that a network reorders are microseconds apart; this also covers a sender that was descheduled. */
const HOLD_US: number = 250_000;
/** Five of the largest datagrams, sent last fragment first. */
const MAX_HELD: number = 256;

export interface EarlyFragment<Batch> {
  readonly batch: Batch;
  readonly index: number;
  readonly datagram: string;
  readonly untilUs: number;
}

function datagramOf(packet: PacketView, tenant: number): string {
  const protocol = packet.ipVersion === 4 ? packet.protocol : 'ipv6';
  return `${tenant} ${packet.vlanKey} ${packet.srcAddress} ${packet.dstAddress} ${protocol} ${packet.ipId}`;
}

/** Live fragments that came before their first fragment. They wait here, while other traffic goes on. */
export class EarlyFragments<Batch> {
  /** Those whose wait is over, in the order of their arrival. */
  readonly due: EarlyFragment<Batch>[] = [];
  private waiting: EarlyFragment<Batch>[] = [];

  get size(): number {
    return this.waiting.length + this.due.length;
  }

  get deadlineUs(): number {
    return this.waiting.length > 0 ? this.waiting[0].untilUs : Infinity;
  }

  /** When there are too many, the oldest waits no longer. */
  hold(batch: Batch, index: number, packet: PacketView, tenant: number, nowUs: number): void {
    this.waiting.push({ batch, index, datagram: datagramOf(packet, tenant), untilUs: nowUs + HOLD_US });
    if (this.waiting.length > MAX_HELD) this.due.push(...this.waiting.splice(0, 1));
  }

  /** Ends the wait of those whose first fragment this is, and returns whether there were any. */
  meet(packet: PacketView, tenant: number): boolean {
    if (this.waiting.length === 0 || packet.fragmentOffset !== 0) return false;
    const datagram = datagramOf(packet, tenant);
    const met = this.waiting.filter((each) => each.datagram === datagram);
    if (met.length === 0) return false;
    this.waiting = this.waiting.filter((each) => each.datagram !== datagram);
    this.due.push(...met);
    return true;
  }

  expire(nowUs: number): void {
    while (this.waiting.length > 0 && this.waiting[0].untilUs <= nowUs) this.due.push(...this.waiting.splice(0, 1));
  }

  pins(batch: Batch): boolean {
    return this.waiting.some((each) => each.batch === batch) || this.due.some((each) => each.batch === batch);
  }
}
