import { LinkType } from '@snf/packet';
import { copyBytes } from '@snf/packet/internal';
import { frameAtOf, frameBytesOf, type Peer, RecordAt } from '@snf/ports/internal';
import { countDiscards, type RouteCounts } from './counts.ts';
import type { Point } from './point.ts';
import { SEAL_BYTES, type SealKey, writeSeal } from './seal.ts';
import { areSame, MAX_WAY_BYTES, WayAt } from './way.ts';

const ETHERNET_BYTES: number = 14;

interface Way {
  peer: Peer;
  sourcePort: number;
  outerEcn: number;
  linkType: number;
}

/** Sends what functions hand back. It reads nothing of a way before it has checked the seal. */
export class Exit {
  private readonly points: readonly Point[];
  /** The last way that was checked, with its true seal. */
  private readonly checked: DataView = new DataView(new ArrayBuffer(MAX_WAY_BYTES));
  /** 0 unless the fields below belong to it. */
  private checkedBytes: number = 0;
  private point: Point | undefined = undefined;
  private readonly way: Way = { peer: undefined as unknown as Peer, sourcePort: 0, outerEcn: 0, linkType: 0 };
  private roomBytes: number = 0;

  constructor(points: readonly Point[]) {
    this.points = points;
  }

  /** The records of one message, from the function that has that key. */
  send(key: SealKey, counts: RouteCounts, view: DataView, firstAt: number, endAt: number): void {
    this.checkedBytes = 0;
    for (let at = firstAt; at < endAt; at = frameAtOf(view, at) + frameBytesOf(view, at)) {
      const cause = this.sendRecord(key, view, at);
      if (cause === undefined) {
        counts.packetsOut++;
        counts.bytesOut += frameBytesOf(view, at);
      } else countDiscards(counts.discards, cause, 1);
    }
  }

  flush(): void {
    for (const { port } of this.points) port.flush();
  }

  /** Returns the cause if it is discarded. */
  private sendRecord(key: SealKey, view: DataView, at: number): string | undefined {
    const { checked } = this;
    const wayAt = at + RecordAt.route;
    const frameAt = frameAtOf(view, at);
    const frameBytes = frameBytesOf(view, at);
    const wayBytes = frameAt - wayAt;
    if (wayBytes < WayAt.label || wayBytes > MAX_WAY_BYTES) return 'forgedRoute';
    if (wayBytes !== this.checkedBytes || !areSame(checked, 0, view, wayAt, wayBytes)) {
      const cause = this.check(key, view, wayAt, wayBytes);
      if (cause !== undefined) return cause;
    }
    if (frameBytes < ETHERNET_BYTES) return 'malformed';
    const hasCause = view.getUint16(at + RecordAt.roomBytes, true) !== 0;
    const cameBytes = hasCause ? checked.getUint16(WayAt.oversizeBytes, true) : 0;
    if (frameBytes > this.roomBytes && frameBytes > cameBytes) return 'overMtu';
    const headerAt = wayAt + WayAt.label + checked.getUint8(WayAt.labelBytes);
    (this.point as Point).port.sendDatagram(this.way, view, headerAt, frameAt, frameAt + frameBytes);
    return undefined;
  }

  private check(key: SealKey, view: DataView, wayAt: number, wayBytes: number): string | undefined {
    const { checked, way } = this;
    this.checkedBytes = 0;
    copyBytes(view, wayAt, checked, 0, wayBytes);
    writeSeal(key, checked, WayAt.seal, wayBytes);
    if (!areSame(checked, WayAt.seal, view, wayAt + WayAt.seal, SEAL_BYTES)) return 'forgedRoute';
    const headerAt = WayAt.label + checked.getUint8(WayAt.labelBytes);
    const point = this.pointOf(checked.getInt32(WayAt.point, true), checked.getUint8(WayAt.kind));
    const peer = point?.peerAt(checked, WayAt.label, headerAt);
    if (point === undefined || peer === undefined || point.isMirror) return 'staleRoute';
    way.peer = peer;
    way.sourcePort = checked.getUint16(WayAt.sourcePort, true) || point.port.udpPort;
    way.outerEcn = checked.getUint8(WayAt.outerEcn);
    way.linkType = checked.getUint8(WayAt.isBareIp) === 0 ? LinkType.ethernet : LinkType.raw;
    this.point = point;
    this.roomBytes = point.roomTo(peer, wayBytes - headerAt);
    this.checkedBytes = wayBytes;
    return undefined;
  }

  /** A restart may have moved the point to another address. */
  private pointOf(id: number, kind: number): Point | undefined {
    let alike: Point | undefined;
    for (const point of this.points) {
      if (point.kind !== kind) continue;
      if (point.id === id) return point;
      alike ??= point;
    }
    return alike;
  }
}
