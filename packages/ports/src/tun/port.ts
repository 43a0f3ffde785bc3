import type { MadeFrame } from '@snf/capture/internal';
import { type Batch, Inbox } from '../batch.ts';
import { deviceDrops } from '../kernel-drops.ts';
import type { Libc, Watch } from '../libc.ts';
import { ARCHITECTURES } from '../linux/abi.ts';
import { RecentMtu } from '../mtu.ts';
import type { Device, LiveBatch, Port, PortListener } from '../port.ts';
import { ROUTE_KINDS } from '../way-back.ts';
import { deviceMtu, hasVnetHeaders, setOffloads } from './device.ts';
import { piecesOf } from './pieces.ts';
import { TunReader } from './reader.ts';
import { Vnet } from './vnet.ts';
import { TunWriter } from './writer.ts';

const ROUTE: Uint8Array = Uint8Array.of(ROUTE_KINDS.tun);
/** The listener's limits count frames, so past this it gets single packets. */
const MAX_HELD_BYTES: number = 64 * 1024 * 1024;

/** The fd stays its opener's: closing the port leaves it open. */
export class TunPort implements Port {
  readonly namesTenants: boolean = false;
  private readonly ingress: Device;
  private readonly listener: PortListener;
  private readonly libc: Libc;
  private readonly inbox: Inbox;
  private readonly writer: TunWriter;
  private readonly earlierDrops: number;
  private readonly mtu: RecentMtu;
  /** Of the batches that the listener has. */
  private heldBytes: number = 0;
  private watch: Watch | undefined;
  private drops: number;
  private sendFailed: number = 0;
  private staleRoute: number = 0;

  constructor(ingress: Device, listener: PortListener, libc: Libc) {
    const { fd, name } = ingress;
    this.ingress = ingress;
    this.listener = listener;
    this.libc = libc;
    const vnetBytes = hasVnetHeaders(libc, fd) ? Vnet.bytes : 0;
    const offloads = vnetBytes > 0 && ingress.offloads !== false && ARCHITECTURES.includes(process.arch);
    this.inbox = new Inbox({ receive: (batch) => listener.receive(this.hold(batch)) }, Vnet.bytes);
    const handleFailure = (packets: number, cause: string): void => this.handleFailure(packets, cause);
    this.writer = new TunWriter({ libc, fd, vnetBytes, joinsRuns: offloads, handleFailure });
    this.mtu = new RecentMtu(() => deviceMtu(libc, name));
    this.drops = this.earlierDrops = deviceDrops(name) ?? 0;
    setOffloads(libc, fd, offloads);
    const reader = new TunReader(libc, fd, vnetBytes, this.inbox);
    this.watch = libc.watch(fd, () => reader.read(this.heldBytes < MAX_HELD_BYTES) || this.lose());
  }

  release(batch: LiveBatch, index: number): void {
    this.writer.add(batch as Batch, index);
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

  cut(batch: LiveBatch, index: number): LiveBatch {
    return this.hold(piecesOf(batch as Batch, index, this.inbox.pool));
  }

  flush(): void {
    this.writer.flush();
  }

  recycle(batch: LiveBatch): void {
    this.writer.flush();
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
    if (this.watch !== undefined) setOffloads(this.libc, this.ingress.fd, false);
    this.watch?.close();
    this.watch = undefined;
  }

  async close(): Promise<void> {
    this.stopReading();
    this.writer.flush();
  }

  private hold(batch: Batch): Batch {
    this.heldBytes += batch.bytes.length;
    return batch;
  }

  private writeMade(bytes: Uint8Array, cameBytes: number): boolean {
    if (bytes.length > cameBytes && bytes.length > this.mtu.bytes) return false;
    this.writer.addMade(bytes);
    return true;
  }

  private handleFailure(packets: number, cause: string): void {
    if (this.sendFailed === 0) this.listener.warn(`a packet could not be written to ${this.ingress.name}: ${cause}`);
    this.sendFailed += packets;
  }

  private lose(): void {
    this.stopReading();
    this.listener.warn(`the TUN device ${this.ingress.name} is gone; restart the service to open it again`);
  }
}
