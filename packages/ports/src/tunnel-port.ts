import type { RemoteInfo, Socket } from 'node:dgram';
import { LinkType, ParseResult } from '@snf/packet';
import { finishOffloadedChecksum, PacketView, TunnelResult, TunnelView } from '@snf/packet/internal';
import { type Batch, Inbox } from './batch.ts';
import { Endpoints } from './endpoints.ts';
import { socketDrops } from './kernel-drops.ts';
import type { Koffi } from './libc.ts';
import { Outbox } from './outbox.ts';
import { type Peer, Peers } from './peers.ts';
import type { Ingress, LiveBatch, Port, PortListener } from './port.ts';
import { openSegmentSender } from './segment-sender.ts';
import { listenUdp, SourceSockets } from './udp-socket.ts';

type Tunnel = Exclude<Ingress, { kind: 'tun' }>;

const NO_DISCARDS = {
  strangers: 0,
  malformed: 0,
  control: 0,
  unsupported: 0,
  tooManyTenants: 0,
  socketOverflow: 0,
  ownAddress: 0,
  sendFailed: 0,
};

/** Node reads no more datagrams than this in one turn of the event loop. */
const READS_PER_TURN: number = 32;

/**
 * A Linux tunnel device with ARP off addresses its frames from and to itself. It takes one back only if the
 * destination is still its own and the source is not. All other frames are left alone.
 */
function avoidOwnSourceMac(view: DataView, frameAt: number): void {
  const high = view.getInt32(frameAt);
  const low = view.getUint16(frameAt + 4);
  if (high !== view.getInt32(frameAt + 6) || low !== view.getUint16(frameAt + 10)) return;
  const isDeviceAddress = (high & 0x01000000) === 0 && (high | low) !== 0;
  if (!isDeviceAddress) return;
  const locallyAdministered = 0x02000000;
  view.setInt32(frameAt + 6, high | locallyAdministered);
  view.setUint16(frameAt + 10, low ^ 1);
}

export class TunnelPort implements Port {
  private readonly ingress: Tunnel;
  private readonly listener: PortListener;
  private readonly peers: Peers;
  private readonly socket: Socket;
  private readonly port: number;
  private readonly sourceSockets: SourceSockets;
  private readonly inbox: Inbox;
  private readonly outbox: Outbox;
  private readonly endpoints: Endpoints = new Endpoints();
  private readonly tunnel: TunnelView = new TunnelView();
  private readonly packet: PacketView = new PacketView();
  private readonly warned: Set<string> = new Set();
  private readonly counts: typeof NO_DISCARDS = { ...NO_DISCARDS };
  private readsThisTurn: number = 0;
  private turnEnd: NodeJS.Immediate | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  constructor(ingress: Tunnel, listener: PortListener, koffi: Koffi | undefined) {
    this.ingress = ingress;
    this.listener = listener;
    this.peers = new Peers(ingress.peers, ingress.address);
    this.inbox = new Inbox(listener);
    this.sourceSockets = new SourceSockets(ingress.address);
    this.socket = listenUdp(ingress.address, ingress.port, (message) => listener.warn(message));
    this.port = this.socket.address().port;
    this.outbox = new Outbox(this.socket, this.inbox.pool, (error) => {
      this.counts.sendFailed++;
      this.warnOnce('sendFailed', `a reply could not be sent: ${error.message}`);
    });
    if (koffi !== undefined) this.outbox.segments = openSegmentSender(koffi, this.socket);
    this.socket.on('message', (datagram, sender) => this.read(datagram, sender));
  }

  release(live: LiveBatch, index: number): void {
    if (this.ingress.mode === 'mirror') return;
    const batch = live as Batch;
    const peer = batch.peers[index] as Peer;
    if (peer.isSelf) this.refuseLoop(peer);
    else if (this.closing !== undefined) this.counts.sendFailed++;
    else this.send(batch, index);
  }

  flush(): void {
    this.outbox.flush();
  }

  recycle(batch: LiveBatch): void {
    this.inbox.pool.letGo(batch as Batch);
  }

  tenantName(tenant: number): string {
    return this.endpoints.nameOf(tenant);
  }

  discards(): Record<string, number> {
    if (this.closing === undefined) {
      this.counts.socketOverflow = socketDrops(this.ingress.address, this.port) ?? this.counts.socketOverflow;
    }
    return { ...this.counts, sendQueueFull: this.outbox.refused };
  }

  stopReading(): void {
    this.socket.removeAllListeners('message');
    clearImmediate(this.turnEnd);
    this.inbox.deliver();
  }

  close(): Promise<void> {
    this.socket.removeAllListeners('message');
    clearImmediate(this.turnEnd);
    this.outbox.flush();
    this.sourceSockets.close();
    this.closing ??= new Promise((resolve) => this.socket.close(resolve));
    return this.closing;
  }

  private read(datagram: Buffer, sender: RemoteInfo): void {
    this.readsThisTurn++;
    this.turnEnd ??= setImmediate(this.endTurn);
    const peer = this.peers.find(sender.address);
    if (peer === undefined) {
      this.counts.strangers++;
      return;
    }
    const { inbox } = this;
    inbox.slab.bytes.set(datagram, inbox.nextAt);
    this.unwrap(inbox.nextAt + datagram.length, peer, sender.port);
    if (inbox.isFull) inbox.deliver();
  }

  private readonly endTurn = (): void => {
    // More is waiting in the socket, and a larger batch costs less for each packet.
    const goesOn = this.readsThisTurn === READS_PER_TURN && this.inbox.slab.count >= READS_PER_TURN;
    this.readsThisTurn = 0;
    this.turnEnd = goesOn ? setImmediate(this.endTurn) : undefined;
    if (!goesOn) this.inbox.deliver();
  };

  private unwrap(endAt: number, peer: Peer, sourcePort: number): void {
    const { tunnel, inbox, counts } = this;
    const { slab, nextAt } = inbox;
    const result =
      this.ingress.kind === 'vxlan'
        ? tunnel.parseVxlan(slab.view, nextAt, endAt)
        : tunnel.parseGeneve(slab.view, nextAt, endAt);
    if (result !== TunnelResult.frame) {
      if (result === TunnelResult.malformed) counts.malformed++;
      else if (result === TunnelResult.control) counts.control++;
      else counts.unsupported++;
      return;
    }
    const hasEndpoint = this.ingress.mode === 'gwlb' && tunnel.endpointIdAt >= 0;
    const tenant = hasEndpoint ? this.endpoints.tenantOf(slab.view, tunnel.endpointIdAt) : tunnel.vni;
    if (tenant < 0) {
      counts.tooManyTenants++;
      return;
    }
    this.finishChecksum(tunnel.frameAt, endAt - tunnel.frameAt, tunnel.linkType);
    const index = inbox.keep(tunnel.frameAt, endAt, tunnel.linkType);
    slab.tenants[index] = tenant;
    slab.peers[index] = peer;
    slab.sourcePorts[index] = sourcePort;
  }

  private finishChecksum(frameAt: number, length: number, linkType: number): void {
    const { bytes, view } = this.inbox.slab;
    if (this.packet.parse(bytes, view, frameAt, length, length, linkType) !== ParseResult.ip) return;
    if (!finishOffloadedChecksum(this.packet)) return;
    this.warnOnce(
      'offload',
      'inner checksums arrive unfinished because of offload, and are finished here, but bulk TCP may still stall; ' +
        'on the sender, run: ethtool -K TUNNEL_DEVICE tx off',
    );
  }

  private send(batch: Batch, index: number): void {
    if (batch.linkTypes[index] === LinkType.ethernet) avoidOwnSourceMac(batch.view, batch.offsets[index]);
    if (this.ingress.mode === 'gwlb') this.outbox.sendFrom(this.socketAt(batch.sourcePorts[index]), batch, index);
    else this.outbox.add(batch, index);
  }

  private socketAt(sourcePort: number): Socket {
    if (sourcePort === this.port) return this.socket;
    const socket = this.sourceSockets.at(sourcePort);
    if (socket !== undefined) return socket;
    this.warnOnce('sourcePort', `cannot send from UDP port ${sourcePort}; such replies leave from port ${this.port}`);
    return this.socket;
  }

  private refuseLoop(peer: Peer): void {
    this.counts.ownAddress++;
    this.warnOnce(
      'ownAddress',
      `${peer.address} gets no replies, since they would come back to this socket; send from another address`,
    );
  }

  private warnOnce(cause: string, message: string): void {
    if (this.warned.has(cause)) return;
    this.warned.add(cause);
    this.listener.warn(message);
  }
}
