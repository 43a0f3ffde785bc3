import { isOlder } from '@snf/clocks/internal';
import { StateStore } from '@snf/ft';
import { Delta, LogType, writeState } from '@snf/ft/internal';
import { PullQueue } from '@snf/replication';
import type { NodeId } from '../wire/control.ts';
import type { Message, Role, Send } from '../wire/message.ts';
import { PeerOutbox } from './peer-outbox.ts';

/** What one controller's flows have written since its last barrier. */
interface StoreLane {
  readonly epoch: number;
  readonly states: StateStore;
  readonly reads: PullQueue;
  readonly answers: PeerOutbox;
}

/** An ideal external store: it takes no time, and answers a read the moment that its clock is written. */
export class ExternalStore implements Role {
  readonly deadlineUs: number = Infinity;
  private readonly send: Send;
  private readonly lanes: Map<number, StoreLane> = new Map();
  private readonly delta: Delta = new Delta();

  constructor(send: Send) {
    this.send = send;
  }

  handle(from: NodeId, message: Message): void {
    const { epoch, states, reads, answers } = this.laneOf(message);
    if (message.epoch < epoch) return;
    for (let at = message.start; at < message.end; ) {
      at = this.delta.read(message.view, at, message.end);
      const { flow, clock, stateAt, length } = this.delta;
      const isThere = states.has(flow) && !isOlder(states.clock(flow), clock);
      if (message.type === LogType.pull) {
        if (isThere) writeState(answers.to(from), states, flow, states.clock(flow));
        else reads.add(flow, clock, from);
      } else if (!isThere) {
        states.set(flow, clock, message.view, stateAt, length);
        for (let to = reads.pollReady(flow, clock); to >= 0; to = reads.pollReady(flow, clock)) {
          writeState(answers.to(to), states, flow, clock);
        }
      }
    }
    answers.flush(epoch, this.send);
  }

  handleLinkDown(): void {
    // The unit at the other end reports it.
  }

  flush(): void {
    // Each message is answered as it comes.
  }

  private laneOf({ lane, epoch }: Message): StoreLane {
    const known = this.lanes.get(lane);
    if (known !== undefined && known.epoch >= epoch) return known;
    const answers = new PeerOutbox(LogType.states, lane);
    const fresh = { epoch, states: new StateStore(), reads: new PullQueue(), answers };
    this.lanes.set(lane, fresh);
    return fresh;
  }
}
