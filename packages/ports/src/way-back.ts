// A route is a way back as bytes. It is kept with a flow's state, so it names nothing that only this process knows.
import { LinkType } from '@snf/packet';
import type { Batch } from './batch.ts';
import type { Peer } from './peers.ts';
import type { Device, Tunnel } from './port.ts';

/** All that a datagram needs to return as the answer to another would. */
export interface WayBack {
  readonly peer: Peer;
  readonly sourcePort: number;
  readonly outerEcn: number;
  readonly linkType: number;
  /** VXLAN's, or GENEVE's with its options. */
  readonly header: Uint8Array;
}

/** A route's first byte. A new layout takes new numbers, so that a saved route is never misread. */
export const ROUTE_KINDS: Readonly<Record<(Tunnel | Device)['kind'], number>> = {
  tun: 1,
  vxlan: 2,
  geneve: 3,
  interface: 4,
};

/** The peer's label and the tunnel header follow. */
enum Field {
  kind = 0,
  isBareIp = 1,
  outerEcn = 2,
  labelBytes = 3,
  sourcePort = 4,
  label = 6,
}

const MAX_LABEL_BYTES: number = 255;
const MAX_HEADER_BYTES: number = 260;

export function wayBackOf(batch: Batch, index: number): WayBack {
  return {
    peer: batch.peers[index] as Peer,
    sourcePort: batch.sourcePorts[index],
    outerEcn: batch.outerEcns[index],
    linkType: batch.linkTypes[index],
    header: batch.bytes.subarray(batch.datagramOffsets[index], batch.offsets[index]),
  };
}

export class TunnelRoutes {
  private readonly kind: number;
  private readonly peerOf: (label: string) => Peer | undefined;
  private readonly bytes: Buffer = Buffer.alloc(Field.label + MAX_LABEL_BYTES + MAX_HEADER_BYTES);

  /** `peerOf` gives undefined for one that is not allowed. */
  constructor(kind: Tunnel['kind'], peerOf: (label: string) => Peer | undefined) {
    this.kind = ROUTE_KINDS[kind];
    this.peerOf = peerOf;
  }

  /** The next call reuses the bytes. */
  write({ peer, sourcePort, outerEcn, linkType, header }: WayBack): Uint8Array {
    const { bytes } = this;
    const labelBytes = bytes.write(peer.label, Field.label, MAX_LABEL_BYTES);
    bytes[Field.kind] = this.kind;
    bytes[Field.isBareIp] = Number(linkType === LinkType.raw);
    bytes[Field.outerEcn] = outerEcn;
    bytes[Field.labelBytes] = labelBytes;
    bytes.writeUInt16BE(sourcePort, Field.sourcePort);
    bytes.set(header, Field.label + labelBytes);
    return new Uint8Array(bytes.buffer, bytes.byteOffset, Field.label + labelBytes + header.length);
  }

  /** Undefined if it was saved by another kind of port, or its peer is no longer allowed. */
  read(route: Uint8Array): WayBack | undefined {
    if (route[Field.kind] !== this.kind) return undefined;
    const bytes = Buffer.from(route.buffer, route.byteOffset, route.length);
    const headerAt = Field.label + bytes[Field.labelBytes];
    const peer = this.peerOf(bytes.toString('utf8', Field.label, headerAt));
    if (peer === undefined) return undefined;
    return {
      peer,
      sourcePort: bytes.readUInt16BE(Field.sourcePort),
      outerEcn: bytes[Field.outerEcn],
      linkType: bytes[Field.isBareIp] ? LinkType.raw : LinkType.ethernet,
      header: route.subarray(headerAt),
    };
  }
}
