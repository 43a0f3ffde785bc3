import { copyBytes, Segment } from '@snf/packet/internal';
import { type Inbox, MAX_DATAGRAM_BYTES } from './batch.ts';

/** Puts the packets of a TCP segment into an inbox, in place of the segment. */
export class Cutter {
  private readonly inbox: Inbox;
  private readonly segment: Segment = new Segment();
  private readonly aside: Uint8Array = new Uint8Array(2 * MAX_DATAGRAM_BYTES);
  private readonly asideView: DataView = new DataView(this.aside.buffer);

  constructor(inbox: Inbox) {
    this.inbox = inbox;
  }

  /** `whole` has parsed what lies at the inbox's `nextAt`. Each packet gets the bytes before its IP header too, and `keep` must keep it. */
  cut(whole: Segment, stepBytes: number, keep: (endAt: number) => void): void {
    const { inbox, segment, asideView } = this;
    const { bytes, view } = inbox.slab;
    const { ipAt, ipLength } = whole.packet;
    const ipOffset = ipAt - inbox.nextAt;
    this.aside.set(bytes.subarray(inbox.nextAt, ipAt + ipLength));
    segment.parse(this.aside, asideView, ipOffset, ipLength);
    for (let index = 0, packets = segment.packets(stepBytes); index < packets; index++) {
      if (inbox.isFull) inbox.deliver();
      const at = inbox.nextAt;
      copyBytes(asideView, 0, view, at, ipOffset);
      keep(at + ipOffset + segment.cut(stepBytes, index, bytes, view, at + ipOffset));
    }
  }
}
