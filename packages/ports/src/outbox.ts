import type { Socket } from 'node:dgram';
import type { Batch, BatchPool } from './batch.ts';
import type { Peer } from './peers.ts';
import { MAX_SEGMENTED_BYTES, MAX_SEGMENTS, type SegmentSender } from './segment-sender.ts';

const MAX_PENDING_SENDS: number = 16_384;
/** Shorter runs gain little, and a capture on this machine shows a run as one datagram. */
const MIN_SEGMENTS: number = 4;

function endOf(batch: Batch, index: number): number {
  return batch.offsets[index] + batch.capturedLengths[index];
}

/** Sends datagrams back to their peers in order, and holds each one's batch until it has left. */
export class Outbox {
  segments: SegmentSender | undefined = undefined;
  refused: number = 0;
  private readonly socket: Socket;
  private readonly port: number;
  private readonly pool: BatchPool;
  private readonly onFailure: (error: Error) => void;
  private pendingSends: number = 0;
  /** The run: datagrams of one size for one peer. */
  private readonly batches: Batch[] = [];
  private readonly indexes: Int32Array = new Int32Array(MAX_SEGMENTS);
  private count: number = 0;
  private segmentBytes: number = 0;
  private peer: Peer | undefined = undefined;

  constructor(socket: Socket, pool: BatchPool, onFailure: (error: Error) => void) {
    this.socket = socket;
    this.port = socket.address().port;
    this.pool = pool;
    this.onFailure = onFailure;
  }

  /** It leaves by the next `flush`. */
  add(batch: Batch, index: number): void {
    const sizeBytes = endOf(batch, index) - batch.datagramOffsets[index];
    const peer = batch.peers[index];
    const fits = this.count < MAX_SEGMENTS && (this.count + 1) * sizeBytes <= MAX_SEGMENTED_BYTES;
    if (!fits || sizeBytes !== this.segmentBytes || peer !== this.peer) this.flush();
    this.segmentBytes = sizeBytes;
    this.peer = peer;
    batch.holds++;
    this.batches[this.count] = batch;
    this.indexes[this.count++] = index;
  }

  flush(): void {
    const isSent = this.count >= MIN_SEGMENTS && this.sendRun();
    for (let i = 0; i < this.count; i++) {
      if (!isSent) this.sendFrom(this.socket, this.batches[i], this.indexes[i]);
      this.pool.letGo(this.batches[i]);
    }
    this.count = 0;
  }

  sendFrom(socket: Socket, batch: Batch, index: number): void {
    if (this.pendingSends === MAX_PENDING_SENDS) {
      this.refused++;
      return;
    }
    const at = batch.datagramOffsets[index];
    const { address } = batch.peers[index] as Peer;
    batch.holds++;
    this.pendingSends++;
    batch.afterSend ??= this.afterSendOf(batch);
    socket.send(batch.bytes, at, endOf(batch, index) - at, this.port, address, batch.afterSend);
  }

  private sendRun(): boolean {
    const { segments, segmentBytes, count } = this;
    // A run must not overtake what waits in Node's queue.
    if (segments === undefined || this.socket.getSendQueueCount() > 0) return false;
    for (let i = 0; i < count; i++) {
      const at = this.batches[i].datagramOffsets[this.indexes[i]];
      segments.data.set(this.batches[i].bytes.subarray(at, at + segmentBytes), i * segmentBytes);
    }
    return segments.send(this.peer as Peer, count * segmentBytes, segmentBytes);
  }

  private afterSendOf(batch: Batch): (error: Error | null) => void {
    return (error) => {
      this.pendingSends--;
      this.pool.letGo(batch);
      if (error) this.onFailure(error);
    };
  }
}
