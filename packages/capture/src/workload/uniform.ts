import type { Workload } from './options.ts';
import type { Random } from './random.ts';
import { PacketKind, type Schedule, type Shape, shapeOf } from './schedule.ts';

/** Sizes repeat after this many packets, which gives the total, and so the duration, in advance. */
const SIZE_CYCLE: number = 1021;

/** Evenly spaced packets from client to server, each in a flow picked at random: the worst case for a flow table. */
export class UniformSchedule implements Schedule {
  readonly durationUs: number;
  timeUs: number = 0;
  flow: number = 0;
  readonly kind: number = PacketKind.fromClient;
  sizeBytes: number = 0;
  private readonly packets: number;
  private readonly random: Random;
  private readonly shape: Shape;
  private readonly sizes: Uint16Array = new Uint16Array(SIZE_CYCLE);
  private readonly seen: Uint8Array;
  private unseenFlows: number;
  private firstUnseen: number = 0;
  private sent: number = 0;

  constructor({ packets, flows, rateBps, sizeBytes, shape }: Workload, random: Random) {
    this.packets = packets;
    this.random = random;
    this.shape = shapeOf(shape);
    this.seen = new Uint8Array(flows);
    this.unseenFlows = flows;
    let totalBytes = 0;
    for (let index = 0; index < SIZE_CYCLE; index++) {
      this.sizes[index] = sizeBytes ?? (random.fraction() < 0.6 ? 1434 : 64 + random.below(512));
      totalBytes += this.sizes[index] * Math.ceil((packets - index) / SIZE_CYCLE);
    }
    this.durationUs = (totalBytes * 8e6) / rateBps;
  }

  advance(): void {
    let flow = this.random.below(this.seen.length);
    // The last packets go to the flows that chance has passed over.
    if (this.seen[flow] === 1 && this.unseenFlows === this.packets - this.sent) {
      flow = this.seen.indexOf(0, this.firstUnseen);
      this.firstUnseen = flow;
    }
    this.unseenFlows -= 1 - this.seen[flow];
    this.seen[flow] = 1;
    this.flow = flow;
    this.sizeBytes = this.sizes[this.sent % SIZE_CYCLE];
    this.timeUs = this.durationUs * this.shape(this.sent++ / this.packets);
  }
}
