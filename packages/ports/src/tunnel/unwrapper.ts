import { TcpFlag } from '@snf/packet';
import { finishOffloadedChecksum, PacketView, Segment, TunnelResult, TunnelView } from '@snf/packet/internal';
import type { Batch, Inbox } from '../batch.ts';
import { Cutter } from '../cutter.ts';
import { Ecn, takeOuterEcn } from '../ecn.ts';
import { Endpoints } from '../endpoints.ts';
import type { Word } from '../linux/steering.ts';
import type { Peer } from '../peers.ts';
import { parseInto, type TunnelParts } from './parts.ts';

/** In VXLAN and in GENEVE. */
const VNI_AT: number = 4;

/** A segment does not say how long its packets were to be, so they are made to fit Ethernet, if the way back allows. */
const MAX_CUT_BYTES: number = 1500;
/** So that long headers cannot make one datagram into thousands. */
const MAX_CUT_PACKETS: number = 256;

/** These give a meaning to where a packet starts. */
const UNCUTTABLE: number = TcpFlag.syn | TcpFlag.rst | TcpFlag.urg;

const OFFLOAD_WARNING: string =
  'inner checksums arrive unfinished because of offload, and are finished here, but bulk TCP stalls where a path has a lower MTU than the tunnel; ' +
  'on the sender, run: ethtool -K TUNNEL_DEVICE tx off';

/** Makes the datagram at the inbox's `nextAt` into the frames that NFs see, or counts why it is none. */
export class Unwrapper {
  readonly endpoints: Endpoints = new Endpoints();
  private readonly parts: TunnelParts;
  private readonly inbox: Inbox;
  private readonly tunnel: TunnelView = new TunnelView();
  private readonly packet: PacketView = new PacketView();
  private readonly segment: Segment = new Segment();
  private readonly cutter: Cutter;

  constructor(parts: TunnelParts) {
    this.parts = parts;
    this.inbox = parts.transport.inbox;
    this.cutter = new Cutter(this.inbox);
  }

  unwrap(endAt: number, peer: Peer, sourcePort: number, outerEcn: Ecn): void {
    const { tunnel } = this;
    const { ingress, troubles } = this.parts;
    const { slab, nextAt } = this.inbox;
    const result =
      ingress.kind === 'vxlan'
        ? tunnel.parseVxlan(slab.view, nextAt, endAt)
        : tunnel.parseGeneve(slab.view, nextAt, endAt);
    if (result !== TunnelResult.frame) {
      this.discard(result);
      return;
    }
    const hasEndpoint = ingress.mode === 'gwlb' && tunnel.endpointIdAt >= 0;
    const tenant = hasEndpoint ? this.endpoints.tenantOf(slab.view, tunnel.endpointIdAt) : tunnel.vni;
    if (tenant < 0) {
      troubles.counts.tooManyTenants++;
      return;
    }
    const packet = parseInto(this.packet, slab, tunnel.frameAt, endAt - tunnel.frameAt, tunnel.linkType);
    const isOffloaded = packet !== undefined && finishOffloadedChecksum(packet);
    if (isOffloaded) troubles.warnOnce('offload', OFFLOAD_WARNING);
    // A copy's marks tell of its own way, and not of the traffic's.
    const ecn = ingress.mode === 'mirror' ? Ecn.notCapable : outerEcn;
    if (ecn !== Ecn.notCapable && !takeOuterEcn(packet, ecn)) {
      troubles.counts.congestion++;
      return;
    }
    const stepBytes = isOffloaded ? this.stepToCut(packet, peer) : 0;
    if (stepBytes > 0) this.keepCut(stepBytes, tenant, peer, sourcePort, ecn);
    else this.keep(tunnel.frameAt, endAt, tunnel.linkType, tenant, peer, sourcePort, ecn);
  }

  /** The words of a packet's tunnel header that tell its tenant from all others, if there are such. */
  tenantWords(batch: Batch, index: number): Word[] | undefined {
    const headerAt = batch.datagramOffsets[index];
    const word = (at: number, mask: number): Word => ({ at: at - headerAt, mask, value: batch.view.getInt32(at) });
    if (this.parts.ingress.mode !== 'gwlb') return [word(headerAt + VNI_AT, ~0xff)];
    this.tunnel.parseGeneve(batch.view, headerAt, headerAt + batch.datagramBytes(index));
    const { endpointIdAt } = this.tunnel;
    return endpointIdAt < 0 ? undefined : [word(endpointIdAt, ~0), word(endpointIdAt + 4, ~0)];
  }

  /**
   * A virtual link carries a TCP segment of up to 64 KB as one datagram, which no router would take back. Returns how
   * much data each of its packets is to have, or 0 if it stays whole.
   */
  private stepToCut({ bytes, view, frameAt, ipAt, ipLength, depth }: PacketView, peer: Peer): number {
    const { segment } = this;
    const { ingress, room } = this.parts;
    if (ingress.mode === 'mirror' || depth > 0) return 0;
    const mtuBytes = Math.min(MAX_CUT_BYTES, room.to(peer, frameAt - this.inbox.nextAt) - (ipAt - frameAt));
    if (ipLength <= mtuBytes || !segment.parse(bytes, view, ipAt, ipLength) || segment.packet.tcpFlags & UNCUTTABLE)
      return 0;
    const stepBytes = mtuBytes - segment.headerBytes;
    return stepBytes > 0 && segment.packets(stepBytes) <= MAX_CUT_PACKETS ? stepBytes : 0;
  }

  private keepCut(stepBytes: number, tenant: number, peer: Peer, sourcePort: number, ecn: Ecn): void {
    const { inbox } = this;
    const { linkType, frameAt } = this.tunnel;
    const frameOffset = frameAt - inbox.nextAt;
    this.cutter.cut(this.segment, stepBytes, (endAt) =>
      this.keep(inbox.nextAt + frameOffset, endAt, linkType, tenant, peer, sourcePort, ecn),
    );
  }

  private keep(
    frameAt: number,
    endAt: number,
    linkType: number,
    tenant: number,
    peer: Peer,
    sourcePort: number,
    ecn: Ecn,
  ): void {
    const { slab } = this.inbox;
    const index = this.inbox.keep(frameAt, endAt, linkType);
    slab.tenants[index] = tenant;
    slab.peers[index] = peer;
    slab.sourcePorts[index] = sourcePort;
    slab.outerEcns[index] = ecn;
  }

  private discard(result: TunnelResult): void {
    const { troubles } = this.parts;
    const { counts } = troubles;
    if (result === TunnelResult.malformed) counts.malformed++;
    else if (result === TunnelResult.control) counts.control++;
    else if (result === TunnelResult.unsupported) counts.unsupported++;
    else if (counts.criticalOption++ === 0) {
      const digits = this.tunnel.unknownCriticalOption.toString(16).padStart(6, '0');
      const option = `class 0x${digits.slice(0, 4)}, type 0x${digits.slice(4)}`;
      troubles.warnOnce('criticalOption', `GENEVE packets with an unknown critical option (${option}) are discarded`);
    }
  }
}
