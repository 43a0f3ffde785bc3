import { writeSync } from 'node:fs';
import { constants } from 'node:os';
import type { MadeFrame } from '@snf/capture/internal';
import { LinkType } from '@snf/packet';
import { type Batch, Inbox, MAX_DATAGRAM_BYTES } from './batch.ts';
import { deviceDrops } from './kernel-drops.ts';
import type { Libc, Watch } from './libc.ts';
import { RecentMtu } from './mtu.ts';
import type { Device, LiveBatch, Port, PortListener } from './port.ts';
import { deviceMtu } from './tun-device.ts';
import { ROUTE_KINDS } from './way-back.ts';

const ROUTE: Uint8Array = Uint8Array.of(ROUTE_KINDS.tun);

/** The fd stays its opener's: closing the port leaves it open. */
export class TunPort implements Port {
  readonly namesTenants: boolean = false;
  private readonly ingress: Device;
  private readonly listener: PortListener;
  private readonly libc: Libc;
  private readonly inbox: Inbox;
  private readonly earlierDrops: number;
  private readonly mtu: RecentMtu;
  private watch: Watch | undefined;
  private drops: number;
  private sendFailed: number = 0;
  private staleRoute: number = 0;

  constructor(ingress: Device, listener: PortListener, libc: Libc) {
    this.ingress = ingress;
    this.listener = listener;
    this.libc = libc;
    this.inbox = new Inbox(listener);
    this.mtu = new RecentMtu(() => deviceMtu(libc, ingress.name));
    this.drops = this.earlierDrops = deviceDrops(ingress.name) ?? 0;
    this.watch = libc.watch(ingress.fd, () => this.read());
  }

  release(batch: LiveBatch, index: number): void {
    this.write(batch.bytes, batch.offsets[index], batch.capturedLengths[index]);
  }

  replace(batch: LiveBatch, index: number, frame: MadeFrame): boolean {
    return this.send(batch, index, frame);
  }

  send(batch: LiveBatch, index: number, { bytes }: MadeFrame): boolean {
    return this.writeMade(bytes, batch.capturedLengths[index]);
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
    this.watch?.close();
    this.watch = undefined;
  }

  async close(): Promise<void> {
    this.stopReading();
  }

  private writeMade(bytes: Uint8Array, cameBytes: number): boolean {
    if (bytes.length > cameBytes && bytes.length > this.mtu.bytes) return false;
    this.write(bytes, 0, bytes.length);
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
    const { inbox, libc } = this;
    while (!inbox.isFull) {
      const at = inbox.nextAt;
      const length = libc.read(this.ingress.fd, inbox.slab.bytes.subarray(at), MAX_DATAGRAM_BYTES);
      if (length <= 0) {
        if (length === 0 || libc.errno() !== constants.errno.EAGAIN) this.lose();
        break;
      }
      inbox.keep(at, at + length, LinkType.raw);
    }
    inbox.deliver();
  }

  private lose(): void {
    this.stopReading();
    this.listener.warn(`the TUN device ${this.ingress.name} is gone; restart the service to open it again`);
  }
}
