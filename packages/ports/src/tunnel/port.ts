import type { MadeFrame } from '@snf/capture/internal';
import type { Batch } from '../batch.ts';
import type { Ecn } from '../ecn.ts';
import { socketDrops } from '../kernel-drops.ts';
import type { Libc } from '../libc.ts';
import { ARCHITECTURES } from '../linux/abi.ts';
import type { Sidings } from '../linux/sidings.ts';
import type { Word } from '../linux/steering.ts';
import { LinuxTransport } from '../linux/transport.ts';
import { NodeTransport } from '../node-transport.ts';
import { type Peer, Peers } from '../peers.ts';
import type { LiveBatch, Port, PortListener, Tunnel } from '../port.ts';
import type { Transport, TransportListener } from '../transport.ts';
import { TunnelRoutes, type WayBack, wayBackOf } from '../way-back.ts';
import { PathRoom } from './path-room.ts';
import { Returner } from './returner.ts';
import { Troubles } from './troubles.ts';
import { Unwrapper } from './unwrapper.ts';

/** A VXLAN or GENEVE endpoint: it joins a socket to what unwraps its datagrams and what returns them. */
export class TunnelPort implements Port, TransportListener {
  readonly namesTenants: boolean;
  private readonly ingress: Tunnel;
  private readonly listener: PortListener;
  private readonly troubles: Troubles;
  private readonly transport: Transport;
  private readonly room: PathRoom;
  private readonly unwrapper: Unwrapper;
  private readonly returner: Returner;
  private readonly routes: TunnelRoutes;
  private sidings: Sidings | undefined = undefined;
  private isReading: boolean = true;
  private closing: Promise<void> | undefined = undefined;

  constructor(ingress: Tunnel, listener: PortListener, libc: Libc | undefined, threadUrl?: URL) {
    const { address, port } = ingress;
    this.ingress = ingress;
    this.listener = listener;
    this.troubles = new Troubles((message) => listener.warn(message));
    const options = { address, port, peers: new Peers(ingress.peers, address), listener: this, threadUrl };
    this.transport =
      libc !== undefined && ARCHITECTURES.includes(process.arch)
        ? new LinuxTransport(options, libc, ingress.kind === 'vxlan')
        : new NodeTransport(options);
    this.room = new PathRoom(ingress, this.transport);
    const parts = { ingress, transport: this.transport, room: this.room, troubles: this.troubles };
    this.unwrapper = new Unwrapper(parts);
    this.returner = new Returner(parts);
    this.routes = new TunnelRoutes(ingress.kind, (label) => this.transport.peerOf(label));
    this.namesTenants = ingress.mode === 'gwlb';
  }

  get udpPort(): number {
    return this.transport.port;
  }

  release(batch: LiveBatch, index: number): void {
    this.returner.release(batch as Batch, index);
  }

  replace(batch: LiveBatch, index: number, frame: MadeFrame): boolean {
    return this.send(batch, index, frame);
  }

  send(batch: LiveBatch, index: number, { bytes }: MadeFrame): boolean {
    return this.ingress.mode === 'mirror' || this.returner.sendBeside(batch as Batch, index, bytes);
  }

  routeOf(batch: LiveBatch, index: number): Uint8Array {
    return this.routes.write(wayBackOf(batch as Batch, index));
  }

  sendOn(route: Uint8Array, { bytes }: MadeFrame): boolean {
    if (this.ingress.mode === 'mirror') return true;
    const way = this.routes.read(route);
    if (way !== undefined) return this.returner.sendMade(way, bytes, 0);
    this.troubles.counts.staleRoute++;
    return true;
  }

  /** Sends a tunnel header and the frame after it, whatever its length. */
  sendDatagram(way: Omit<WayBack, 'header'>, from: DataView, headerAt: number, frameAt: number, endAt: number): void {
    this.returner.sendDatagram(way, from, headerAt, frameAt, endAt);
  }

  /** Undefined if that peer is not allowed. */
  peerOf(label: string): Peer | undefined {
    return this.transport.peerOf(label);
  }

  /** The longest frame that reaches the peer without fragments. */
  roomTo(peer: Peer, headerBytes: number): number {
    return this.room.to(peer, headerBytes);
  }

  /** Throws if this system cannot give tenants sockets of their own. */
  openSidings(): Sidings {
    if (!(this.transport instanceof LinuxTransport)) {
      throw new Error('more sockets need 64-bit Linux with the optional package koffi');
    }
    this.sidings = this.transport.openSidings();
    return this.sidings;
  }

  /** The words of a packet's tunnel header that tell its tenant from all others, if there are such. */
  tenantWords(batch: Batch, index: number): Word[] | undefined {
    return this.unwrapper.tenantWords(batch, index);
  }

  flush(): void {
    this.transport.flush();
  }

  recycle(batch: LiveBatch): void {
    this.transport.inbox.pool.letGo(batch as Batch);
  }

  tenantName(tenant: number): string {
    return this.unwrapper.endpoints.nameOf(tenant);
  }

  discards(): Record<string, number> {
    this.countOverflow();
    return { ...this.troubles.counts };
  }

  stopReading(): void {
    this.isReading = false;
    this.transport.inbox.deliver();
  }

  close(): Promise<void> {
    this.isReading = false;
    this.countOverflow();
    this.returner.isClosed = true;
    this.closing ??= this.transport.close();
    return this.closing;
  }

  handleDatagram(endAt: number, peer: Peer | undefined, sourcePort: number, ecn: Ecn): void {
    if (peer === undefined) this.troubles.counts.strangers++;
    else if (!this.isReading) this.troubles.counts.draining++;
    else this.unwrapper.unwrap(endAt, peer, sourcePort, ecn);
  }

  receive(batch: Batch): void {
    this.listener.receive(batch);
  }

  handleFullQueue(): void {
    this.troubles.counts.sendQueueFull++;
  }

  handleSendFailure(cause: string): void {
    this.troubles.counts.sendFailed++;
    this.warnOnce('sendFailed', `a reply could not be sent: ${cause}`);
  }

  warnOnce(cause: string, message: string): void {
    this.troubles.warnOnce(cause, message);
  }

  private countOverflow(): void {
    if (this.closing !== undefined) return;
    const drops = this.sidings?.mainDrops ?? socketDrops(this.ingress.address, this.transport.port);
    this.troubles.counts.socketOverflow = drops ?? this.troubles.counts.socketOverflow;
  }
}
