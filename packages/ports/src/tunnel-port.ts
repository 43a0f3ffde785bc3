import type { MadeFrame } from '@snf/capture/internal';
import { LinkType, ParseResult } from '@snf/packet';
import { finishOffloadedChecksum, PacketView, TunnelResult, TunnelView } from '@snf/packet/internal';
import type { Batch, Inbox } from './batch.ts';
import { Ecn, ecnOf, takeOuterEcn } from './ecn.ts';
import { Endpoints } from './endpoints.ts';
import { socketDrops } from './kernel-drops.ts';
import type { Libc } from './libc.ts';
import { ARCHITECTURES } from './linux/abi.ts';
import type { Sidings } from './linux/sidings.ts';
import type { Word } from './linux/steering.ts';
import { LinuxTransport } from './linux/transport.ts';
import { RecentMtu } from './mtu.ts';
import { NodeTransport } from './node-transport.ts';
import { Segment } from './offload.ts';
import { Outbox } from './outbox.ts';
import { type Peer, Peers } from './peers.ts';
import type { LiveBatch, Port, PortListener, Tunnel } from './port.ts';
import type { Transport, TransportListener } from './transport.ts';
import { TunnelRoutes, type WayBack, wayBackOf } from './way-back.ts';

const NO_DISCARDS = {
  strangers: 0,
  malformed: 0,
  control: 0,
  unsupported: 0,
  criticalOption: 0,
  congestion: 0,
  tooManyTenants: 0,
  draining: 0,
  socketOverflow: 0,
  ownAddress: 0,
  staleRoute: 0,
  sendFailed: 0,
  sendQueueFull: 0,
};

/** With UDP's header. */
enum OuterBytes {
  ipv4 = 28,
  ipv6 = 48,
}

const MAC_BYTES: number = 6;
/** In VXLAN and in GENEVE. */
const VNI_AT: number = 4;

/** The largest packet that Gateway Load Balancer carries. */
const GWLB_MTU: number = 8500;

/** A segment does not say how long its packets were to be, so they are made to fit Ethernet, if the way back allows. */
const MAX_CUT_BYTES: number = 1500;
/** So that long headers cannot make one datagram into thousands. */
const MAX_CUT_PACKETS: number = 256;

/** GENEVE's header gives the version of a bare IP packet, as an EtherType. */
function nameIpVersion(view: DataView, headerAt: number, frameAt: number): void {
  view.setUint16(headerAt + 2, view.getUint8(frameAt) >>> 4 === 4 ? 0x0800 : 0x86dd);
}

/**
 * A Linux tunnel device with ARP off addresses its frames from and to itself. It takes one back only if the
 * destination is still its own and the source is not. All other frames are left alone. Returns whether it was changed.
 */
function avoidOwnSourceMac(view: DataView, frameAt: number): boolean {
  const high = view.getInt32(frameAt);
  const low = view.getUint16(frameAt + 4);
  if (high !== view.getInt32(frameAt + 6) || low !== view.getUint16(frameAt + 10)) return false;
  const isDeviceAddress = (high & 0x01000000) === 0 && (high | low) !== 0;
  if (!isDeviceAddress) return false;
  const locallyAdministered = 0x02000000;
  view.setInt32(frameAt + 6, high | locallyAdministered);
  view.setUint16(frameAt + 10, low ^ 1);
  return true;
}

export class TunnelPort implements Port, TransportListener {
  readonly namesTenants: boolean;
  private readonly ingress: Tunnel;
  private readonly listener: PortListener;
  private readonly transport: Transport;
  private readonly inbox: Inbox;
  private readonly outbox: Outbox;
  private readonly routes: TunnelRoutes;
  private readonly mtus: WeakMap<Peer, RecentMtu> = new WeakMap();
  private readonly endpoints: Endpoints = new Endpoints();
  private readonly tunnel: TunnelView = new TunnelView();
  private readonly packet: PacketView = new PacketView();
  private readonly segment: Segment = new Segment();
  private readonly warned: Set<string> = new Set();
  private readonly counts: typeof NO_DISCARDS = { ...NO_DISCARDS };
  private sidings: Sidings | undefined = undefined;
  private isReading: boolean = true;
  private closing: Promise<void> | undefined = undefined;

  constructor(ingress: Tunnel, listener: PortListener, libc: Libc | undefined) {
    const { address, port } = ingress;
    this.ingress = ingress;
    this.listener = listener;
    const options = { address, port, peers: new Peers(ingress.peers, address), listener: this };
    this.transport =
      libc !== undefined && ARCHITECTURES.includes(process.arch)
        ? new LinuxTransport(options, libc, ingress.kind === 'vxlan')
        : new NodeTransport(options);
    this.inbox = this.transport.inbox;
    this.outbox = new Outbox(this.inbox.pool);
    this.routes = new TunnelRoutes(ingress.kind, (label) => this.transport.peerOf(label));
    this.namesTenants = ingress.mode === 'gwlb';
  }

  get udpPort(): number {
    return this.transport.port;
  }

  release(live: LiveBatch, index: number): void {
    if (this.ingress.mode === 'mirror') return;
    const batch = live as Batch;
    const peer = batch.peers[index] as Peer;
    if (peer.isSelf) this.refuseLoop(peer);
    else if (this.closing !== undefined) this.counts.sendFailed++;
    else this.transmit(batch, index);
  }

  replace(batch: LiveBatch, index: number, frame: MadeFrame): boolean {
    return this.send(batch, index, frame);
  }

  send(live: LiveBatch, index: number, { bytes }: MadeFrame): boolean {
    if (this.ingress.mode === 'mirror') return true;
    const batch = live as Batch;
    if (batch.disguised[index] !== 0) {
      // Its MACs were taken from the released packet, and the device would not know the changed one as its own.
      const deviceMac = batch.bytes.subarray(batch.offsets[index], batch.offsets[index] + MAC_BYTES);
      for (const at of [0, MAC_BYTES]) bytes.set(deviceMac, at);
    }
    return this.releaseMade(wayBackOf(batch, index), bytes, batch.capturedLengths[index]);
  }

  routeOf(batch: LiveBatch, index: number): Uint8Array {
    return this.routes.write(wayBackOf(batch as Batch, index));
  }

  sendOn(route: Uint8Array, { bytes }: MadeFrame): boolean {
    if (this.ingress.mode === 'mirror') return true;
    const way = this.routes.read(route);
    if (way !== undefined) return this.releaseMade(way, bytes, 0);
    this.counts.staleRoute++;
    return true;
  }

  /** Sends a tunnel header and the frame after it, whatever its length. */
  sendDatagram(way: Omit<WayBack, 'header'>, from: DataView, headerAt: number, frameAt: number, endAt: number): void {
    this.releaseAdded(way, this.outbox.addDatagram(from, headerAt, frameAt, endAt));
  }

  /** Undefined if that peer is not allowed. */
  peerOf(label: string): Peer | undefined {
    return this.transport.peerOf(label);
  }

  /** The longest frame that reaches the peer without fragments. */
  roomTo(peer: Peer, headerBytes: number): number {
    const mtu = this.mtus.get(peer) ?? new RecentMtu(() => this.transport.mtuTo(peer));
    this.mtus.set(peer, mtu);
    const roomBytes = mtu.bytes - (peer.isIpv4 ? OuterBytes.ipv4 : OuterBytes.ipv6) - headerBytes;
    return this.ingress.mode === 'gwlb' ? Math.min(roomBytes, GWLB_MTU) : roomBytes;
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
    const headerAt = batch.datagramOffsets[index];
    const word = (at: number, mask: number): Word => ({ at: at - headerAt, mask, value: batch.view.getInt32(at) });
    if (!this.namesTenants) return [word(headerAt + VNI_AT, ~0xff)];
    this.tunnel.parseGeneve(batch.view, headerAt, headerAt + batch.datagramBytes(index));
    const { endpointIdAt } = this.tunnel;
    return endpointIdAt < 0 ? undefined : [word(endpointIdAt, ~0), word(endpointIdAt + 4, ~0)];
  }

  flush(): void {
    this.transport.flush();
  }

  recycle(batch: LiveBatch): void {
    this.inbox.pool.letGo(batch as Batch);
  }

  tenantName(tenant: number): string {
    return this.endpoints.nameOf(tenant);
  }

  discards(): Record<string, number> {
    this.countOverflow();
    return { ...this.counts };
  }

  stopReading(): void {
    this.isReading = false;
    this.inbox.deliver();
  }

  close(): Promise<void> {
    this.isReading = false;
    this.countOverflow();
    this.closing ??= this.transport.close();
    return this.closing;
  }

  handleDatagram(endAt: number, peer: Peer | undefined, sourcePort: number, ecn: Ecn): void {
    if (peer === undefined) this.counts.strangers++;
    else if (!this.isReading) this.counts.draining++;
    // A copy's marks tell of its own way, and not of the traffic's.
    else this.unwrap(endAt, peer, sourcePort, this.ingress.mode === 'mirror' ? Ecn.notCapable : ecn);
  }

  receive(batch: Batch): void {
    this.listener.receive(batch);
  }

  handleFullQueue(): void {
    this.counts.sendQueueFull++;
  }

  handleSendFailure(cause: string): void {
    this.counts.sendFailed++;
    this.warnOnce('sendFailed', `a reply could not be sent: ${cause}`);
  }

  warnOnce(cause: string, message: string): void {
    if (this.warned.has(cause)) return;
    this.warned.add(cause);
    this.listener.warn(message);
  }

  private countOverflow(): void {
    if (this.closing !== undefined) return;
    const drops = this.sidings?.mainDrops ?? socketDrops(this.ingress.address, this.transport.port);
    this.counts.socketOverflow = drops ?? this.counts.socketOverflow;
  }

  private unwrap(endAt: number, peer: Peer, sourcePort: number, ecn: Ecn): void {
    const { tunnel, inbox, counts } = this;
    const { slab, nextAt } = inbox;
    const result =
      this.ingress.kind === 'vxlan'
        ? tunnel.parseVxlan(slab.view, nextAt, endAt)
        : tunnel.parseGeneve(slab.view, nextAt, endAt);
    if (result !== TunnelResult.frame) {
      this.discard(result);
      return;
    }
    const hasEndpoint = this.ingress.mode === 'gwlb' && tunnel.endpointIdAt >= 0;
    const tenant = hasEndpoint ? this.endpoints.tenantOf(slab.view, tunnel.endpointIdAt) : tunnel.vni;
    if (tenant < 0) {
      counts.tooManyTenants++;
      return;
    }
    const packet = this.parse(slab, tunnel.frameAt, endAt - tunnel.frameAt, tunnel.linkType);
    const isOffloaded = packet !== undefined && finishOffloadedChecksum(packet);
    if (isOffloaded) this.warnOfOffload();
    if (ecn !== Ecn.notCapable && !takeOuterEcn(packet, ecn)) {
      counts.congestion++;
      return;
    }
    if (isOffloaded && this.mustCut(packet, peer)) this.keepCut(packet, tenant, peer, sourcePort, ecn);
    else this.keep(tunnel.frameAt, endAt, tenant, peer, sourcePort, ecn);
  }

  /** A virtual link carries a TCP segment of up to 64 KB as one datagram, which no router would take back. */
  private mustCut({ bytes, view, frameAt, ipAt, ipLength, depth }: PacketView, peer: Peer): boolean {
    if (this.ingress.mode === 'mirror' || depth > 0) return false;
    const roomBytes = this.roomTo(peer, frameAt - this.inbox.nextAt) - (ipAt - frameAt);
    const mtuBytes = Math.min(MAX_CUT_BYTES, roomBytes);
    if (ipLength <= mtuBytes || !this.segment.parseToFit(bytes, view, ipAt, ipAt + ipLength, mtuBytes)) return false;
    return this.segment.packets <= MAX_CUT_PACKETS;
  }

  private keepCut(
    { frameAt, ipAt, ipLength }: PacketView,
    tenant: number,
    peer: Peer,
    sourcePort: number,
    ecn: Ecn,
  ): void {
    const { inbox, segment } = this;
    const { bytes, view } = inbox.slab;
    const frameOffset = frameAt - inbox.nextAt;
    const headers = bytes.slice(inbox.nextAt, ipAt);
    const ipPacket = bytes.slice(ipAt, ipAt + ipLength);
    for (let index = 0; index < segment.packets; index++) {
      if (inbox.isFull) inbox.deliver();
      const at = inbox.nextAt;
      bytes.set(headers, at);
      const endAt = segment.cut(ipPacket, index, bytes, view, at + headers.length);
      this.keep(at + frameOffset, endAt, tenant, peer, sourcePort, ecn);
    }
  }

  private keep(frameAt: number, endAt: number, tenant: number, peer: Peer, sourcePort: number, ecn: Ecn): void {
    const { slab } = this.inbox;
    const index = this.inbox.keep(frameAt, endAt, this.tunnel.linkType);
    slab.tenants[index] = tenant;
    slab.peers[index] = peer;
    slab.sourcePorts[index] = sourcePort;
    slab.outerEcns[index] = ecn;
  }

  private discard(result: TunnelResult): void {
    const { counts } = this;
    if (result === TunnelResult.malformed) counts.malformed++;
    else if (result === TunnelResult.control) counts.control++;
    else if (result === TunnelResult.unsupported) counts.unsupported++;
    else if (counts.criticalOption++ === 0) {
      const digits = this.tunnel.unknownCriticalOption.toString(16).padStart(6, '0');
      const option = `class 0x${digits.slice(0, 4)}, type 0x${digits.slice(4)}`;
      this.listener.warn(`GENEVE packets with an unknown critical option (${option}) are discarded`);
    }
  }

  /** Undefined if the frame is not IP. */
  private parse({ bytes, view }: Batch, frameAt: number, length: number, linkType: number): PacketView | undefined {
    const { packet } = this;
    return packet.parse(bytes, view, frameAt, length, length, linkType) === ParseResult.ip ? packet : undefined;
  }

  private warnOfOffload(): void {
    this.warnOnce(
      'offload',
      'inner checksums arrive unfinished because of offload, and are finished here, but bulk TCP stalls where a path has a lower MTU than the tunnel; ' +
        'on the sender, run: ethtool -K TUNNEL_DEVICE tx off',
    );
  }

  private releaseMade(way: WayBack, frame: Uint8Array, cameBytes: number): boolean {
    if (frame.length > cameBytes && frame.length > this.roomTo(way.peer, way.header.length)) return false;
    this.releaseAdded(way, this.outbox.add(way.header, frame));
    return true;
  }

  private releaseAdded(way: Omit<WayBack, 'header'>, index: number): void {
    const { batch } = this.outbox;
    batch.peers[index] = way.peer;
    batch.sourcePorts[index] = way.sourcePort;
    batch.outerEcns[index] = way.outerEcn;
    batch.linkTypes[index] = way.linkType;
    if (way.linkType === LinkType.raw) nameIpVersion(batch.view, batch.datagramOffsets[index], batch.offsets[index]);
    this.release(batch, index);
  }

  private transmit(batch: Batch, index: number): void {
    const frameAt = batch.offsets[index];
    const linkType = batch.linkTypes[index];
    if (linkType === LinkType.ethernet && avoidOwnSourceMac(batch.view, frameAt)) batch.disguised[index] = 1;
    // RFC 6040's normal mode if the peer used it. Any other peer might lose a mark, and gets compatibility mode.
    if (batch.outerEcns[index] !== Ecn.notCapable) {
      batch.outerEcns[index] = ecnOf(this.parse(batch, frameAt, batch.capturedLengths[index], linkType));
    }
    this.transport.send(batch, index, this.ingress.mode === 'gwlb' ? batch.sourcePorts[index] : this.transport.port);
  }

  private refuseLoop(peer: Peer): void {
    this.counts.ownAddress++;
    this.warnOnce(
      'ownAddress',
      `${peer.address} gets no replies, since they would come back to this socket; send from another address`,
    );
  }
}
