import { Quorum, RetainedLog } from '@snf/ft';
import { MeteredUnit } from '@snf/packing';
import type { Member, NodeId } from '../wire/control.ts';
import type { Message } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';

/** `draining`: it gets no packets, and its flows are being moved off. `idle`: it holds nothing. */
export type SeatState = 'active' | 'draining' | 'idle' | 'dead';

/** All that one controller knows of one unit. */
export class Seat extends MeteredUnit {
  index: number = 0;
  address: string = '';
  state: SeatState = 'idle';
  /** Its place among the active seats, or -1. */
  rank: number = -1;
  loggers: readonly Member[] = [];
  /** The loggers that joined late. One is of no use until it has caught up. */
  readonly latecomers: Set<NodeId> = new Set();

  /** Work that has not been sent yet. */
  readonly writer: Writer = new Writer();
  hasUnsentPackets: boolean = false;
  /** Unreleased work that was sent here. */
  inFlight: number = 0;
  /** The flows whose last released packet was processed here. */
  homed: number = 0;
  /** The next flow to look at while the seat is emptied. */
  evacuatedUpTo: number = 0;

  /** Log batches that some loggers have passed on, and how far all of them have come. */
  readonly held: RetainedLog<Message> = new RetainedLog();
  readonly quorum: Quorum = new Quorum();
  /** It served an earlier controller, so the number of its next batch is not known yet. */
  isInherited: boolean = false;
  /** The epoch of the last batch that was released. */
  releasedEpoch: number = -1;

  /** The flow that was sent here last, and how many of its bytes came in a row. */
  runFlow: number = -1;
  runBytes: number = 0;

  get isEmpty(): boolean {
    return this.inFlight === 0 && this.homed === 0;
  }
}
