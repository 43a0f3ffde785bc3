import type { Batch } from '../batch.ts';
import type { Libc } from '../libc.ts';
import { point, Room } from '../linux/abi.ts';
import { MAX_HEAD_BYTES, MAX_RUN_PACKETS, Run } from './run.ts';
import { askForNothing, askToCut } from './vnet.ts';

export interface WriterOptions {
  readonly libc: Libc;
  readonly fd: number;
  /** The room that each packet has before it: 0 where the device has no `virtio_net_hdr`. */
  readonly vnetBytes: number;
  readonly joinsRuns: boolean;
  handleFailure(packets: number, cause: string): void;
}

/** Writes packets to a TUN device in order, and a run of them as one segment: most of a write's cost is the walk through the kernel. */
export class TunWriter {
  private readonly options: WriterOptions;
  private readonly run: Run = new Run();
  /** That of the run, while one is gathered. */
  private batch: Batch | undefined = undefined;
  private readonly head: DataView = new DataView(new ArrayBuffer(MAX_HEAD_BYTES));
  private readonly headAddress: number;
  private readonly parts: Int32Array = new Int32Array((1 + MAX_RUN_PACKETS) * Room.part);

  constructor(options: WriterOptions) {
    this.options = options;
    this.headAddress = options.libc.addressOf(new Uint8Array(this.head.buffer));
  }

  /** The batch must stay as it is until the next `flush`. */
  add(batch: Batch, index: number): void {
    const isPacket = batch.stepBytes[index] === 0;
    if (isPacket && batch === this.batch && this.run.extend(batch, index)) return;
    this.flush();
    if (isPacket && this.options.joinsRuns && this.run.start(batch, index)) this.batch = batch;
    else this.writeSingle(batch, index);
  }

  addMade(ipPacket: Uint8Array): void {
    this.flush();
    this.write(Buffer.concat([new Uint8Array(this.options.vnetBytes), ipPacket]), 1);
  }

  flush(): void {
    const { batch, run } = this;
    if (batch === undefined) return;
    this.batch = undefined;
    if (run.count === 1) this.writeSingle(batch, run.indexes[0]);
    else this.writeRun(batch);
  }

  private writeSingle({ bytes, view, offsets, capturedLengths, stepBytes, wirePackets }: Batch, index: number): void {
    const { vnetBytes } = this.options;
    const at = offsets[index] - vnetBytes;
    if (stepBytes[index] > 0) askToCut(view, at, capturedLengths[index], stepBytes[index]);
    else if (vnetBytes > 0) askForNothing(view, at);
    this.write(bytes.subarray(at, offsets[index] + capturedLengths[index]), wirePackets[index]);
  }

  private writeRun(batch: Batch): void {
    const { parts, run } = this;
    const { libc, fd } = this.options;
    const { count, indexes, headerBytes } = run;
    if (batch.address === 0) batch.address = libc.addressOf(batch.bytes);
    point(parts, 0, this.headAddress, run.writeHead(batch, this.head));
    for (let place = 0; place < count; place++) {
      const index = indexes[place];
      const payloadAddress = batch.address + batch.offsets[index] + headerBytes;
      point(parts, (1 + place) * Room.part, payloadAddress, batch.capturedLengths[index] - headerBytes);
    }
    if (libc.writev(fd, parts, 1 + count) < 0) this.options.handleFailure(count, libc.error().message);
  }

  private write(framed: Uint8Array, packets: number): void {
    const { libc, fd } = this.options;
    if (libc.write(fd, framed, framed.length) < 0) this.options.handleFailure(packets, libc.error().message);
  }
}
