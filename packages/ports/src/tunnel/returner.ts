import { LinkType } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import type { Batch } from '../batch.ts';
import { Ecn, ecnOf } from '../ecn.ts';
import type { Peer } from '../peers.ts';
import { type WayBack, wayBackOf } from '../way-back.ts';
import { Outbox } from './outbox.ts';
import { parseInto, type TunnelParts } from './parts.ts';

const MAC_BYTES: number = 6;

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

/** Sends frames back through the tunnel: those that came by it, and those that NFs made. */
export class Returner {
  isClosed: boolean = false;
  private readonly parts: TunnelParts;
  private readonly outbox: Outbox;
  private readonly packet: PacketView = new PacketView();

  constructor(parts: TunnelParts) {
    this.parts = parts;
    this.outbox = new Outbox(parts.transport.inbox.pool);
  }

  release(batch: Batch, index: number): void {
    if (this.parts.ingress.mode === 'mirror') return;
    const peer = batch.peers[index] as Peer;
    if (peer.isSelf) this.refuseLoop(peer);
    else if (this.isClosed) this.parts.troubles.counts.sendFailed++;
    else this.transmit(batch, index);
  }

  /** Sends a frame the way that a packet came. Returns false if it does not fit. */
  sendBeside(batch: Batch, index: number, frame: Uint8Array): boolean {
    if (batch.disguised[index] !== 0) {
      // Its MACs were taken from the released packet, and the device would not know the changed one as its own.
      const deviceMac = batch.bytes.subarray(batch.offsets[index], batch.offsets[index] + MAC_BYTES);
      for (const at of [0, MAC_BYTES]) frame.set(deviceMac, at);
    }
    return this.sendMade(wayBackOf(batch, index), frame, batch.capturedLengths[index]);
  }

  /** It may be as long as `cameBytes`, whatever the path's MTU. */
  sendMade(way: WayBack, frame: Uint8Array, cameBytes: number): boolean {
    if (frame.length > cameBytes && frame.length > this.parts.room.to(way.peer, way.header.length)) return false;
    this.releaseAdded(way, this.outbox.add(way.header, frame));
    return true;
  }

  /** Sends a tunnel header and the frame after it, whatever its length. */
  sendDatagram(way: Omit<WayBack, 'header'>, from: DataView, headerAt: number, frameAt: number, endAt: number): void {
    this.releaseAdded(way, this.outbox.addDatagram(from, headerAt, frameAt, endAt));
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
    const { ingress, transport } = this.parts;
    const frameAt = batch.offsets[index];
    const linkType = batch.linkTypes[index];
    if (linkType === LinkType.ethernet && avoidOwnSourceMac(batch.view, frameAt)) batch.disguised[index] = 1;
    // RFC 6040's normal mode if the peer used it. Any other peer might lose a mark, and gets compatibility mode.
    if (batch.outerEcns[index] !== Ecn.notCapable) {
      batch.outerEcns[index] = ecnOf(parseInto(this.packet, batch, frameAt, batch.capturedLengths[index], linkType));
    }
    transport.send(batch, index, ingress.mode === 'gwlb' ? batch.sourcePorts[index] : transport.port);
  }

  private refuseLoop(peer: Peer): void {
    const { troubles } = this.parts;
    troubles.counts.ownAddress++;
    troubles.warnOnce(
      'ownAddress',
      `${peer.address} gets no replies, since they would come back to this socket; send from another address`,
    );
  }
}
