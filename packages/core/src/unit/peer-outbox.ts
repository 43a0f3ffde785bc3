import { FULL_BATCH_BYTES } from '@snf/ft/internal';
import type { NodeId } from '../wire/control.ts';
import type { Send } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';

/** Gathers one type of record for each of many peers. */
export class PeerOutbox {
  private readonly type: number;
  private readonly lane: number;
  private readonly writers: Map<NodeId, Writer> = new Map();
  private readonly waiting: NodeId[] = [];
  private readonly full: [NodeId, Writer][] = [];

  constructor(type: number, lane: number) {
    this.type = type;
    this.lane = lane;
  }

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  /** The writer for a record that the caller is about to append. */
  to(peer: NodeId): Writer {
    let writer = this.writers.get(peer);
    if (writer !== undefined && writer.length >= FULL_BATCH_BYTES) {
      this.full.push([peer, writer]);
      writer = new Writer();
      this.writers.set(peer, writer);
      return writer;
    }
    if (writer === undefined) {
      writer = new Writer();
      this.writers.set(peer, writer);
    }
    if (writer.length === 0) this.waiting.push(peer);
    return writer;
  }

  flush(epoch: number, send: Send): void {
    if (this.full.length > 0)
      for (const [peer, writer] of this.full.splice(0)) send(peer, writer.take(this.type, this.lane, epoch));
    for (let peer = this.waiting.pop(); peer !== undefined; peer = this.waiting.pop()) {
      send(peer, (this.writers.get(peer) as Writer).take(this.type, this.lane, epoch));
    }
  }

  /** Drops what has gathered, and the buffers of peers that may be gone. */
  clear(): void {
    this.writers.clear();
    this.waiting.length = 0;
    this.full.length = 0;
  }
}
