import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { MadeFrame } from '@snf/capture/internal';
import { type Batch, BatchPool, MAX_DATAGRAM_BYTES } from '../batch.ts';
import { FIRST_TENANT } from '../endpoints.ts';
import type { LiveBatch, PlatformIngress, Port, PortListener } from '../port.ts';
import { MessageReader } from './message-reader.ts';
import { MessageWriter } from './message-writer.ts';
import { frameAtOf, frameBytesOf, MessageKind, RecordAt } from './wire.ts';

const CLOSE_LIMIT_MS: number = 5000;

/** A function's only way in and out: one tenant's packets, over a Unix socket to its platform. */
export class PlatformPort implements Port {
  readonly namesTenants: boolean;
  private readonly ingress: PlatformIngress;
  private readonly listener: PortListener;
  private readonly tenant: number;
  private readonly socket: Socket;
  private readonly closed: Promise<void>;
  private readonly writer: MessageWriter;
  private readonly pool: BatchPool = new BatchPool();
  private readonly counts: { sendFailed: number; sendQueueFull: number } = { sendFailed: 0, sendQueueFull: 0 };
  private isReading: boolean = true;
  private isWaiting: boolean = false;

  static async open(ingress: PlatformIngress, listener: PortListener): Promise<PlatformPort> {
    const port = new PlatformPort(ingress, listener);
    await once(port.socket, 'connect').catch((error: Error) => {
      throw new Error(`cannot reach the platform: ${error.message}`);
    });
    port.socket.on('close', () => {
      if (port.isReading) listener.warn('the platform has closed the socket, so no more packets come');
    });
    return port;
  }

  private constructor(ingress: PlatformIngress, listener: PortListener) {
    this.ingress = ingress;
    this.listener = listener;
    this.namesTenants = !/^(0|[1-9]\d{0,7})$/.test(ingress.tenant);
    this.tenant = this.namesTenants ? FIRST_TENANT : Number(ingress.tenant);
    const reader = new MessageReader((...message) => this.take(...message));
    const callback = (bytes: number): boolean => {
      if (!reader.advance(bytes)) this.socket.destroy();
      this.isWaiting = this.mustWait();
      return !this.isWaiting;
    };
    this.socket = connect({ path: ingress.path, onread: { buffer: () => reader.space(), callback } });
    // Every error ends in `close`.
    this.socket.on('error', () => {});
    this.closed = new Promise((resolve) => this.socket.on('close', () => resolve()));
    this.writer = new MessageWriter(this.socket);
  }

  release(live: LiveBatch, index: number): void {
    const batch = live as Batch;
    const recordBytes = batch.datagramBytes(index);
    const at = this.reserve(recordBytes);
    if (at >= 0) this.writer.copy(batch.bytes, batch.datagramOffsets[index], at, recordBytes);
  }

  replace(batch: LiveBatch, index: number, frame: MadeFrame): boolean {
    return this.send(batch, index, frame);
  }

  send(batch: LiveBatch, index: number, { bytes }: MadeFrame): boolean {
    const roomBytes = batch.view.getUint16((batch as Batch).datagramOffsets[index] + RecordAt.roomBytes, true);
    return this.sendMade(this.routeOf(batch, index), bytes, roomBytes);
  }

  routeOf(batch: LiveBatch, index: number): Uint8Array {
    return batch.bytes.subarray((batch as Batch).datagramOffsets[index] + RecordAt.route, batch.offsets[index]);
  }

  /** Only the platform knows that path's MTU by now, so it counts what is over it. */
  sendOn(route: Uint8Array, { bytes }: MadeFrame): boolean {
    return this.sendMade(route, bytes, 0);
  }

  flush(): void {
    this.writer.flush();
    if (!this.isWaiting || this.mustWait()) return;
    this.isWaiting = false;
    this.socket.resume();
  }

  recycle(batch: LiveBatch): void {
    this.writer.finishCopy();
    this.pool.letGo(batch as Batch);
  }

  tenantName(): string {
    return this.ingress.tenant;
  }

  discards(): Record<string, number> {
    return { ...this.counts };
  }

  stopReading(): void {
    if (!this.isReading) return;
    this.isReading = false;
    this.writer.signal(MessageKind.stopped);
    this.flush();
  }

  /** Waits for the platform to close its end, which it does once it has read all. */
  async close(): Promise<void> {
    this.stopReading();
    this.writer.flush();
    this.socket.end();
    const limit = setTimeout(() => this.socket.destroy(), CLOSE_LIMIT_MS);
    await this.closed;
    clearTimeout(limit);
  }

  private mustWait(): boolean {
    return this.isReading && this.listener.isBehind?.() === true;
  }

  private take(kind: MessageKind, count: number, from: DataView, bodyAt: number, endAt: number): boolean {
    if (kind !== MessageKind.packets) return false;
    // The platform keeps what is not taken, for whoever connects next.
    if (!this.isReading) return true;
    const batch = this.pool.take(count, endAt - bodyAt);
    const { view } = batch;
    batch.bytes.set(new Uint8Array(from.buffer, from.byteOffset + bodyAt, endAt - bodyAt));
    batch.count = count;
    const nowUs = performance.now() * 1000;
    for (let index = 0, at = 0; index < count; index++) {
      batch.datagramOffsets[index] = at;
      batch.offsets[index] = frameAtOf(view, at);
      batch.capturedLengths[index] = batch.wireLengths[index] = frameBytesOf(view, at);
      batch.linkTypes[index] = view.getUint16(at + RecordAt.linkType, true);
      batch.timesUs[index] = nowUs;
      batch.omitted[index] = 0;
      batch.tenants[index] = this.tenant;
      at += batch.datagramBytes(index);
    }
    this.writer.signal(MessageKind.taken);
    this.listener.receive(batch);
    return true;
  }

  private sendMade(route: Uint8Array, frame: Uint8Array, roomBytes: number): boolean {
    if (frame.length > (roomBytes || MAX_DATAGRAM_BYTES) && !this.ingress.isMirror) return false;
    const at = this.reserve(RecordAt.route + route.length + frame.length);
    if (at < 0) return true;
    const { bytes, view } = this.writer.page;
    view.setUint32(at + RecordAt.frameBytes, frame.length, true);
    view.setUint16(at + RecordAt.routeBytes, route.length, true);
    view.setUint16(at + RecordAt.roomBytes, roomBytes, true);
    bytes.set(route, at + RecordAt.route);
    bytes.set(frame, at + RecordAt.route + route.length);
    return true;
  }

  /** -1 if the record is not to leave, or cannot. */
  private reserve(recordBytes: number): number {
    if (this.ingress.isMirror) return -1;
    if (!this.socket.writable) {
      this.counts.sendFailed++;
      return -1;
    }
    const at = this.writer.reserve(recordBytes);
    if (at < 0) this.counts.sendQueueFull++;
    return at;
  }
}
