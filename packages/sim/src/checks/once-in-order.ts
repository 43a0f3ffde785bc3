import { type Message, MessageType, type Summary } from '@snf/core';
import type { Node } from '../node.ts';
import type { Observer } from '../observer.ts';
import { packetsIn } from './records.ts';
import type { Report } from './violations.ts';

/** I3 and I4: every packet ends exactly once, and a flow's packets leave in the order in which they came. */
export class OnceInOrder implements Observer {
  private readonly report: Report;
  private readonly flowOf: Map<number, string> = new Map();
  private readonly lastOfFlow: Map<string, number> = new Map();
  private readonly gone: Set<number> = new Set();

  constructor(report: Report) {
    this.report = report;
  }

  sent(_from: Node, _to: Node, message: Message): void {
    if (message.type === MessageType.work)
      for (const { packet, flow } of packetsIn(message)) this.flowOf.set(packet, `${message.lane} ${flow}`);
  }

  released(packet: number): void {
    if (this.gone.has(packet)) this.report('I3', `packet ${packet} was released twice`);
    this.gone.add(packet);
    const flow = this.flowOf.get(packet) as string;
    const last = this.lastOfFlow.get(flow) ?? 0;
    if (last > packet) this.report('I4', `packet ${packet} left after packet ${last} of its flow`);
    this.lastOfFlow.set(flow, packet);
  }

  /** The chain had forwarded it, and `processShared` has not. */
  withdraw(packet: number): void {
    this.gone.delete(packet);
  }

  finish({ packets }: Summary, inputPackets: number): void {
    const ended = packets.dropped + packets.refused + packets.nfErrors + packets.lost;
    const named = Object.values(packets.causes).reduce((sum, count) => sum + count, 0);
    if (
      packets.in !== inputPackets ||
      this.gone.size !== packets.out ||
      packets.out + named !== inputPackets ||
      named !== ended
    ) {
      this.report('I3', `${inputPackets} packets came in, ${this.gone.size} left, and ${named} have a named cause`);
    }
  }
}
