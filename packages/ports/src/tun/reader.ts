import { constants } from 'node:os';
import { LinkType } from '@snf/packet';
import { MAX_SEGMENT_PACKETS, MAX_STEP_BYTES, Segment } from '@snf/packet/internal';
import { type Inbox, MAX_DATAGRAM_BYTES } from '../batch.ts';
import { Cutter } from '../cutter.ts';
import type { Libc } from '../libc.ts';
import { finishPacket, stepBytesOf } from './vnet.ts';

/** Reads a TUN device into an inbox. A frame there is a finished packet, or a plain TCP segment. */
export class TunReader {
  private readonly libc: Libc;
  private readonly fd: number;
  private readonly vnetBytes: number;
  private readonly inbox: Inbox;
  private readonly segment: Segment = new Segment();
  private readonly cutter: Cutter;

  /** `vnetBytes` is 0 where the device has no `virtio_net_hdr`. Each frame keeps that much room before it. */
  constructor(libc: Libc, fd: number, vnetBytes: number, inbox: Inbox) {
    this.libc = libc;
    this.fd = fd;
    this.vnetBytes = vnetBytes;
    this.inbox = inbox;
    this.cutter = new Cutter(inbox);
  }

  /** One batch or so, so that the rest of the event loop gets its turn. Returns false if the device is gone. */
  read(keepsWhole: boolean): boolean {
    const { libc, inbox } = this;
    let isThere = true;
    for (let hasCut = false; !inbox.isFull && !hasCut; ) {
      const length = libc.read(this.fd, inbox.slab.bytes.subarray(inbox.nextAt), this.vnetBytes + MAX_DATAGRAM_BYTES);
      if (length <= 0) {
        isThere = length < 0 && libc.errno() === constants.errno.EAGAIN;
        break;
      }
      hasCut = this.take(inbox.nextAt + length, keepsWhole);
    }
    inbox.deliver();
    return isThere;
  }

  /** Returns whether it was cut up. */
  private take(endAt: number, keepsWhole: boolean): boolean {
    const { inbox, segment, vnetBytes } = this;
    const { slab, nextAt } = inbox;
    const ipAt = nextAt + vnetBytes;
    const stepBytes = vnetBytes === 0 ? 0 : stepBytesOf(slab.view, nextAt);
    const packets =
      stepBytes > 0 && segment.parse(slab.bytes, slab.view, ipAt, endAt - ipAt) ? segment.packets(stepBytes) : 1;
    if (packets === 1) {
      if (vnetBytes > 0) finishPacket(slab.view, nextAt, endAt);
      this.keep(endAt);
    } else if (keepsWhole && segment.isPlain && packets <= MAX_SEGMENT_PACKETS && stepBytes <= MAX_STEP_BYTES) {
      const index = this.keep(endAt);
      slab.stepBytes[index] = stepBytes;
      slab.wirePackets[index] = packets;
      slab.wireLengths[index] += (packets - 1) * segment.headerBytes;
    } else {
      this.cutter.cut(segment, stepBytes, this.keep);
      return true;
    }
    return false;
  }

  private readonly keep = (endAt: number): number =>
    this.inbox.keep(this.inbox.nextAt + this.vnetBytes, endAt, LinkType.raw);
}
