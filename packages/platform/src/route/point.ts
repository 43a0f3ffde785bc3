import { createHash } from 'node:crypto';
import { type Peer, ROUTE_KINDS, type Tunnel, type TunnelPort } from '@snf/ports/internal';

const MAX_REMEMBERED: number = 4096;

function spells(label: string, view: DataView, at: number, endAt: number): boolean {
  if (label.length !== endAt - at) return false;
  for (let i = 0; i < label.length; i++) if (label.charCodeAt(i) !== view.getUint8(at + i)) return false;
  return true;
}

/** An open ingress point, as ways name it. */
export class Point {
  /** The same after a restart. */
  readonly id: number;
  readonly kind: number;
  readonly keepsSourcePorts: boolean;
  readonly isMirror: boolean;
  readonly port: TunnelPort;
  private readonly byHash: Map<number, { readonly label: string; readonly peer: Peer | undefined }> = new Map();

  constructor({ kind, address, port, mode }: Tunnel, opened: TunnelPort) {
    this.id = createHash('sha256').update(`${kind} ${address} ${port}`).digest().readInt32LE(0);
    this.kind = ROUTE_KINDS[kind];
    this.keepsSourcePorts = mode === 'gwlb';
    this.isMirror = mode === 'mirror';
    this.port = opened;
  }

  roomTo(peer: Peer, headerBytes: number): number {
    return this.isMirror ? Infinity : this.port.roomTo(peer, headerBytes);
  }

  /** From the bytes of its label, which are spelled out only once. Undefined if it is not allowed. */
  peerAt(view: DataView, at: number, endAt: number): Peer | undefined {
    let hash = 0;
    for (let i = at; i < endAt; i++) hash = Math.imul(hash ^ view.getUint8(i), 0x01000193);
    // Small enough never to be boxed.
    hash >>>= 2;
    const known = this.byHash.get(hash);
    if (known !== undefined && spells(known.label, view, at, endAt)) return known.peer;
    const label = Buffer.from(view.buffer, view.byteOffset + at, endAt - at).toString('latin1');
    const peer = this.port.peerOf(label);
    if (this.byHash.size === MAX_REMEMBERED) this.byHash.clear();
    this.byHash.set(hash, { label, peer });
    return peer;
  }
}
