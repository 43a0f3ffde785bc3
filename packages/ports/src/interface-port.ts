import type { Batch } from './batch.ts';
import type { Libc, Watch } from './libc.ts';
import { FrameReader } from './linux/frame-reader.ts';
import { PacketSocket } from './linux/packet-socket.ts';
import type { Device, LiveBatch, Port, PortListener } from './port.ts';
import { ROUTE_KINDS } from './way-back.ts';

const ROUTE: Uint8Array = Uint8Array.of(ROUTE_KINDS.interface);
/** How often it looks whether an interface that was removed has been made again. */
const LOOK_MS: number = 1000;

/** Listens on an interface, and sends nothing. The fd stays its opener's: closing the port leaves it open. */
export class InterfacePort implements Port {
  readonly namesTenants: boolean = false;
  private readonly name: string;
  private readonly listener: PortListener;
  private readonly libc: Libc;
  private readonly socket: PacketSocket;
  private readonly reader: FrameReader;
  private readonly timer: NodeJS.Timeout;
  private watch: Watch | undefined;
  private isGone: boolean = false;
  private drops: number = 0;

  constructor({ name, fd }: Device, listener: PortListener, libc: Libc) {
    this.name = name;
    this.listener = listener;
    this.libc = libc;
    this.socket = new PacketSocket(libc, fd);
    this.reader = new FrameReader(libc, fd, listener);
    this.watch = libc.watch(fd, (hasFailed) => this.read(hasFailed));
    this.timer = setInterval(() => this.followName(), LOOK_MS).unref();
  }

  release(): void {}
  flush(): void {}

  replace(): boolean {
    return true;
  }

  send(): boolean {
    return true;
  }

  sendOn(): boolean {
    return true;
  }

  routeOf(): Uint8Array {
    return ROUTE;
  }

  recycle(batch: LiveBatch): void {
    this.reader.inbox.pool.letGo(batch as Batch);
  }

  tenantName(tenant: number): string {
    return String(tenant);
  }

  discards(): Record<string, number> {
    if (this.watch !== undefined) this.drops += this.socket.takeDrops();
    return { socketOverflow: this.drops, oversized: this.reader.oversized };
  }

  stopReading(): void {
    this.discards();
    clearInterval(this.timer);
    this.watch?.close();
    this.watch = undefined;
  }

  async close(): Promise<void> {
    this.stopReading();
  }

  /** An interface that goes down fails the socket once. That ends the watch, and a read clears it. */
  private read(hasFailed: boolean): void {
    if (hasFailed) {
      this.watch?.close();
      this.watch = this.libc.watch(this.socket.fd, (hasFailedAgain) => this.read(hasFailedAgain));
      this.listener.warn(`the interface ${this.name} is down; it is heard again when it comes up`);
    }
    this.reader.read();
  }

  private followName(): void {
    if (this.socket.interfaceIndex > 0) return;
    const index = this.libc.interfaceIndex(this.name);
    try {
      if (index === 0) throw new Error('it was removed');
      this.socket.listenOn(index);
      this.isGone = false;
    } catch (error) {
      if (!this.isGone) this.listener.warn(`waiting for the interface ${this.name}: ${(error as Error).message}`);
      this.isGone = true;
    }
  }
}
