import { LinkType } from '@snf/packet';
import { copyBytes } from '@snf/packet/internal';
import { type Batch, type Peer, RecordAt } from '@snf/ports/internal';
import type { Point } from './point.ts';
import { type SealKey, writeSeal } from './seal.ts';
import { areSame, MAX_WAY_BYTES, WayAt } from './way.ts';

const MAX_FRAME_BYTES: number = 65_535;

/** Makes the records of one ingress point's packets. Most come the way that the last one did, and share its seal. */
export class WayWriter {
  private readonly point: Point;
  private readonly bytes: Buffer = Buffer.alloc(MAX_WAY_BYTES);
  private readonly view: DataView = new DataView(this.bytes.buffer, this.bytes.byteOffset, MAX_WAY_BYTES);
  private key: SealKey | undefined = undefined;
  private peer: Peer | undefined = undefined;
  private headerAt: number = 0;
  private endAt: number = 0;
  private roomBytes: number = 0;
  private roomAtUs: number = 0;

  constructor(point: Point) {
    this.point = point;
    this.view.setInt32(WayAt.point, point.id, true);
    this.bytes[WayAt.kind] = point.kind;
  }

  /** Works out a packet's way, for `write`, and returns the size of its record. */
  prepare(key: SealKey, batch: Batch, index: number): number {
    const { bytes, view } = this;
    const peer = batch.peers[index] as Peer;
    const datagramAt = batch.datagramOffsets[index];
    const headerBytes = batch.offsets[index] - datagramAt;
    const frameBytes = batch.capturedLengths[index];
    const isAlike = peer === this.peer && headerBytes === this.endAt - this.headerAt;
    if (peer !== this.peer) {
      this.peer = peer;
      bytes[WayAt.labelBytes] = bytes.write(peer.label, WayAt.label, 255, 'latin1');
      this.headerAt = WayAt.label + bytes[WayAt.labelBytes];
    }
    if (!isAlike || batch.timesUs[index] !== this.roomAtUs) {
      this.roomBytes = this.point.roomTo(peer, headerBytes);
      this.roomAtUs = batch.timesUs[index];
    }
    const oversizeBytes = frameBytes > this.roomBytes ? frameBytes : 0;
    const sourcePort = this.point.keepsSourcePorts ? batch.sourcePorts[index] : 0;
    const isSealed =
      isAlike &&
      key === this.key &&
      bytes[WayAt.outerEcn] === batch.outerEcns[index] &&
      view.getUint16(WayAt.sourcePort, true) === sourcePort &&
      view.getUint16(WayAt.oversizeBytes, true) === oversizeBytes &&
      areSame(view, this.headerAt, batch.view, datagramAt, headerBytes);
    if (!isSealed) {
      this.key = key;
      this.endAt = this.headerAt + headerBytes;
      bytes[WayAt.outerEcn] = batch.outerEcns[index];
      bytes[WayAt.isBareIp] = Number(batch.linkTypes[index] === LinkType.raw);
      view.setUint16(WayAt.sourcePort, sourcePort, true);
      view.setUint16(WayAt.oversizeBytes, oversizeBytes, true);
      copyBytes(batch.view, datagramAt, view, this.headerAt, headerBytes);
      writeSeal(key, view, WayAt.seal, this.endAt);
    }
    return RecordAt.route + this.endAt + frameBytes;
  }

  write(batch: Batch, index: number, to: DataView, at: number): void {
    const frameBytes = batch.capturedLengths[index];
    to.setUint32(at + RecordAt.frameBytes, frameBytes, true);
    to.setUint16(at + RecordAt.routeBytes, this.endAt, true);
    to.setUint16(at + RecordAt.roomBytes, Math.min(Math.max(this.roomBytes, frameBytes), MAX_FRAME_BYTES), true);
    to.setUint16(at + RecordAt.linkType, batch.linkTypes[index], true);
    copyBytes(this.view, 0, to, at + RecordAt.route, this.endAt);
    copyBytes(batch.view, batch.offsets[index], to, at + RecordAt.route + this.endAt, frameBytes);
  }
}
