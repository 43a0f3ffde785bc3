import { writeSync } from 'node:fs';
import { constants } from 'node:os';
import type { MadeFrame } from '@snf/capture/internal';
import { LinkType } from '@snf/packet';
import { type Batch, Inbox, MAX_DATAGRAM_BYTES } from './batch.ts';
import { deviceDrops } from './kernel-drops.ts';
import type { Libc, Watch } from './libc.ts';
import { RecentMtu } from './mtu.ts';
import { finishPacket, isSegment, Segment, seedChecksum, Vnet } from './offload.ts';
import type { Device, LiveBatch, Port, PortListener } from './port.ts';
import { deviceMtu, hasVnetHeaders, setOffloads } from './tun-device.ts';
import { ROUTE_KINDS } from './way-back.ts';

const ROUTE: Uint8Array = Uint8Array.of(ROUTE_KINDS.tun);
const NO_OFFLOAD: Uint8Array = new Uint8Array(Vnet.bytes);
/** The listener's limits count frames, so past this it gets single packets. */
const MAX_HELD_BYTES: number = 64 * 1024 * 1024;

/** The fd stays its opener's: closing the port leaves it open. */
export class TunPort implements Port {
  readonly namesTenants: boolean = false;
  private readonly ingress: Device;
  private readonly listener: PortListener;
  private readonly libc: Libc;
  private readonly inbox: Inbox;
  private readonly earlierDrops: number;
  private readonly mtu: RecentMtu;
  /** 0 where the kernel has no such header. */
  private readonly vnetBytes: number;
  private readonly segment: Segment = new Segment();
  /** Undefined until it is set: an earlier controller may have left them on. */
  private offloads: boolean | undefined = undefined;
  /** Of the batches that the listener has. */
  private heldBytes: number = 0;
  private watch: Watch | undefined;
  private drops: number;
  private sendFailed: number = 0;
  private staleRoute: number = 0;

  constructor(ingress: Device, listener: PortListener, libc: Libc) {
    this.ingress = ingress;
    this.listener = listener;
    this.libc = libc;
    this.vnetBytes = hasVnetHeaders(libc, ingress.fd) ? Vnet.bytes : 0;
    const receive = (batch: Batch): void => {
      this.heldBytes += batch.bytes.length;
      listener.receive(batch);
    };
    this.inbox = new Inbox({ receive }, Vnet.bytes);
    this.mtu = new RecentMtu(() => deviceMtu(libc, ingress.name));
    this.drops = this.earlierDrops = deviceDrops(ingress.name) ?? 0;
    this.watch = libc.watch(ingress.fd, () => this.read());
  }

  release(batch: LiveBatch, index: number): void {
    const { vnetBytes } = this;
    const ipAt = batch.offsets[index];
    const length = batch.capturedLengths[index];
    if (this.isWhole(batch, index)) seedChecksum(batch.view, ipAt, ipAt + length);
    this.write(batch.bytes, ipAt - vnetBytes, vnetBytes + length);
  }

  replace(batch: LiveBatch, index: number, frame: MadeFrame): boolean {
    return this.send(batch, index, frame);
  }

  send(batch: LiveBatch, index: number, { bytes }: MadeFrame): boolean {
    return this.writeMade(bytes, this.isWhole(batch, index) ? 0 : batch.capturedLengths[index]);
  }

  routeOf(): Uint8Array {
    return ROUTE;
  }

  sendOn(route: Uint8Array, { bytes }: MadeFrame): boolean {
    if (route[0] === ROUTE_KINDS.tun) return this.writeMade(bytes, 0);
    this.staleRoute++;
    return true;
  }

  flush(): void {
    // The device takes one packet for each write and never makes it wait, so `release` gathers nothing.
  }

  recycle(batch: LiveBatch): void {
    this.heldBytes -= batch.bytes.length;
    this.inbox.pool.letGo(batch as Batch);
  }

  tenantName(tenant: number): string {
    return String(tenant);
  }

  discards(): Record<string, number> {
    this.drops = Math.max(this.drops, deviceDrops(this.ingress.name) ?? 0);
    return { socketOverflow: this.drops - this.earlierDrops, sendFailed: this.sendFailed, staleRoute: this.staleRoute };
  }

  stopReading(): void {
    // The device may outlive us, and its next user may not expect segments.
    if (this.watch !== undefined) this.offload(false);
    this.watch?.close();
    this.watch = undefined;
  }

  async close(): Promise<void> {
    this.stopReading();
  }

  private isWhole({ view, offsets }: LiveBatch, index: number): boolean {
    return this.vnetBytes > 0 && isSegment(view, offsets[index] - Vnet.bytes);
  }

  private writeMade(bytes: Uint8Array, cameBytes: number): boolean {
    if (bytes.length > cameBytes && bytes.length > this.mtu.bytes) return false;
    const framed = Buffer.concat([NO_OFFLOAD.subarray(0, this.vnetBytes), bytes]);
    this.write(framed, 0, framed.length);
    return true;
  }

  private write(bytes: Uint8Array, at: number, length: number): void {
    try {
      writeSync(this.ingress.fd, bytes, at, length);
    } catch (error) {
      if (this.sendFailed++ > 0) return;
      this.listener.warn(`a packet could not be written to ${this.ingress.name}: ${(error as Error).message}`);
    }
  }

  /** One batch at most, so that the rest of the event loop gets its turn. */
  private read(): void {
    const { inbox, libc, vnetBytes } = this;
    const { bytes, view } = inbox.slab;
    this.offload(this.listener.takesSegments?.() === true && this.heldBytes < MAX_HELD_BYTES);
    for (let hasCut = false; !inbox.isFull && !hasCut; ) {
      const at = inbox.nextAt;
      const length = libc.read(this.ingress.fd, bytes.subarray(at), vnetBytes + MAX_DATAGRAM_BYTES);
      if (length <= 0) {
        if (length === 0 || libc.errno() !== constants.errno.EAGAIN) this.lose();
        break;
      }
      const endAt = at + length;
      if (vnetBytes === 0 || !isSegment(view, at) || !this.segment.parse(bytes, view, at, endAt)) {
        if (vnetBytes > 0) finishPacket(view, at, endAt);
        inbox.keep(at + vnetBytes, endAt, LinkType.raw);
      } else if (this.offloads && this.segment.isPlain) this.keepWhole(at + vnetBytes, endAt);
      else {
        this.keepCut(bytes.slice(at + vnetBytes, endAt));
        hasCut = true;
      }
    }
    inbox.deliver();
  }

  private keepWhole(ipAt: number, endAt: number): void {
    const { inbox } = this;
    const { packets, headerBytes } = this.segment;
    const index = inbox.keep(ipAt, endAt, LinkType.raw);
    inbox.slab.wirePackets[index] = packets;
    inbox.slab.wireLengths[index] += (packets - 1) * headerBytes;
  }

  private keepCut(ipPacket: Uint8Array): void {
    const { inbox, segment } = this;
    const { bytes, view } = inbox.slab;
    for (let index = 0; index < segment.packets; index++) {
      if (inbox.isFull) inbox.deliver();
      const ipAt = inbox.nextAt + Vnet.bytes;
      bytes.set(NO_OFFLOAD, inbox.nextAt);
      inbox.keep(ipAt, segment.cut(ipPacket, index, bytes, view, ipAt), LinkType.raw);
    }
  }

  private offload(isWanted: boolean): void {
    if (isWanted === this.offloads || this.vnetBytes === 0) return;
    this.offloads = isWanted;
    setOffloads(this.libc, this.ingress.fd, isWanted);
  }

  private lose(): void {
    this.stopReading();
    this.listener.warn(`the TUN device ${this.ingress.name} is gone; restart the service to open it again`);
  }
}
