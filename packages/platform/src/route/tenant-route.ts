import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { createServer, type Server, type Socket } from 'node:net';
import type { Batch } from '@snf/ports/internal';
import type { Route } from '../types.ts';
import { Allowance } from './allowance.ts';
import { Backlog } from './backlog.ts';
import { Connection, newWorkAllowance, type Tenancy } from './connection.ts';
import { countDiscards, type RouteCounts } from './counts.ts';
import type { Exit } from './exit.ts';
import type { Parcels } from './parcels.ts';
import type { SealKey } from './seal.ts';
import type { WayWriter } from './way-writer.ts';

/** A longer path would be cut short without a word. */
const MAX_PATH_BYTES: number = process.platform === 'linux' ? 107 : 103;
/** Far more than takeovers need. */
const CONNECTS_AT_ONCE: number = 32;
const CONNECTS_PER_SECOND: number = 4;
/** For reading what a function wrote before it exited. */
const LAST_READ_MS: number = 1000;

export interface RouteOptions {
  readonly tenant: string;
  readonly key: SealKey;
  readonly parcels: Parcels;
  readonly exit: Exit;
  onWanted(): void;
  onDetached(): void;
  warn(message: string): void;
}

/** One tenant's packets, and the socket on which its function takes them. */
export class TenantRoute implements Route, Tenancy {
  lastPacketMs: number = 0;
  readonly counts: RouteCounts = { packetsIn: 0, bytesIn: 0, packetsOut: 0, bytesOut: 0, discards: {} };
  readonly key: SealKey;
  readonly exit: Exit;
  readonly backlog: Backlog;
  readonly work: Allowance = newWorkAllowance();
  isHeld: boolean = true;
  /** Packets were added, and `deliver` is yet to come. */
  isDue: boolean = false;
  private readonly options: RouteOptions;
  private server: Server | undefined = undefined;
  private connection: Connection | undefined = undefined;
  private isDetached: boolean = false;

  constructor(options: RouteOptions) {
    this.options = options;
    this.key = options.key;
    this.exit = options.exit;
    this.backlog = new Backlog(options.parcels, this.counts);
  }

  async listen(path: string): Promise<void> {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
      throw new Error(`${path} is longer than the ${MAX_PATH_BYTES} bytes that a socket's path may have`);
    }
    this.closeServer();
    await rm(path, { force: true });
    if (this.isDetached) return;
    const connects = new Allowance(CONNECTS_PER_SECOND, CONNECTS_AT_ONCE, CONNECTS_AT_ONCE);
    const server = createServer({ pauseOnConnect: true }, (socket) => this.accept(socket, connects));
    // Later errors are those of single accepts, which leave it listening.
    server.on('error', () => {});
    this.server = server;
    this.isHeld = false;
    await once(server.listen({ path, backlog: CONNECTS_AT_ONCE }), 'listening');
  }

  hold(): void {
    this.isHeld = true;
  }

  async unlisten(): Promise<void> {
    const { connection } = this;
    this.hold();
    this.closeServer();
    const limit = setTimeout(() => connection?.close(), LAST_READ_MS);
    await connection?.closed;
    clearTimeout(limit);
    this.backlog.rest();
    if (!this.backlog.isEmpty && this.isHeld) this.options.onWanted();
  }

  detach(): void {
    if (this.isDetached) return;
    this.isDetached = true;
    this.hold();
    this.closeServer();
    this.connection?.close();
    this.backlog.discard('noFunction');
    this.options.onDetached();
  }

  add(ways: WayWriter, batch: Batch, index: number, nowMs: number): void {
    const recordBytes = ways.prepare(this.key, batch, index);
    const parcel = this.backlog.roomFor(recordBytes, nowMs);
    if (parcel === undefined) {
      countDiscards(this.counts.discards, 'backlogFull', 1);
      return;
    }
    ways.write(batch, index, parcel.view, parcel.endAt);
    parcel.endAt += recordBytes;
    parcel.packets++;
    parcel.frameBytes += batch.capturedLengths[index];
  }

  deliver(): void {
    this.isDue = false;
    this.lastPacketMs = performance.now();
    if (!this.isHeld) this.connection?.pump();
    else if (!this.isDetached) this.options.onWanted();
  }

  handleMalformed(): void {
    this.warn('wrote what is no message, so that connection was closed');
  }

  private accept(socket: Socket, connects: Allowance): void {
    if (connects.spend(1) > 0) {
      socket.destroy();
      // Even to refuse a connection costs time.
      this.closeServer();
      this.warn('connects too often, and cannot connect again until it is restarted');
      return;
    }
    this.connection?.close();
    const connection = new Connection(socket, this);
    this.connection = connection;
    void connection.closed.then(() => {
      if (this.connection === connection) this.connection = undefined;
    });
    connection.pump();
  }

  private closeServer(): void {
    this.server?.close();
    this.server = undefined;
  }

  private warn(what: string): void {
    this.options.warn(`the function of tenant ${this.options.tenant} ${what}`);
  }
}
