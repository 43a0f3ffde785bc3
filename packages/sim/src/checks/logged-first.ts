import { LogType, type Message, MessageType } from '@snf/core';
import type { Node } from '../node.ts';
import type { Observer } from '../observer.ts';
import { packetsIn, ticketsIn } from './records.ts';
import type { Report } from './violations.ts';

interface LogBatch {
  /** The loggers that its unit had when it was made. */
  readonly owed: readonly Node[];
  readonly holders: Set<Node>;
}

/** I2: a packet is released only after every logger of its unit holds the batch that it was in. */
export class LoggedFirst implements Observer {
  private readonly report: Report;
  private readonly nodes: Map<number, Node> = new Map();
  /** By unit and lane. */
  private readonly loggersOf: Map<string, Node[]> = new Map();
  private readonly packetOfTicket: Map<string, number> = new Map();
  private readonly batches: Map<string, LogBatch> = new Map();
  /** A replayed packet has been in several batches. */
  private readonly batchesOfPacket: Map<number, LogBatch[]> = new Map();

  constructor(report: Report) {
    this.report = report;
  }

  started(node: Node): void {
    this.nodes.set(node.id, node);
  }

  sent(from: Node, _to: Node, message: Message): void {
    const key = `${from.id} ${message.lane} ${message.sequence}`;
    if (message.type !== LogType.log || from.kind !== 'unit' || this.batches.has(key)) return;
    const batch: LogBatch = { owed: this.loggersOf.get(`${from.id} ${message.lane}`) ?? [], holders: new Set() };
    this.batches.set(key, batch);
    for (const ticket of ticketsIn(message)) {
      const packet = this.packetOfTicket.get(`${from.id} ${message.lane} ${ticket}`) ?? 0;
      this.batchesOfPacket.set(packet, [...(packet === 0 ? [] : (this.batchesOfPacket.get(packet) ?? [])), batch]);
    }
  }

  delivering(from: Node, to: Node, message: Message): void {
    const { control, lane } = message;
    if (message.type === MessageType.work) {
      for (const { ticket, packet } of packetsIn(message))
        this.packetOfTicket.set(`${to.id} ${lane} ${ticket}`, packet);
    } else if (message.type === LogType.log) {
      this.batches.get(`${to.unit} ${lane} ${message.sequence}`)?.holders.add(to);
    } else if (control?.kind === 'view' && to.kind === 'unit') {
      // A logger that joins later is owed nothing until it has caught up.
      const loggers = control.units.find((each) => each.unit.id === to.id)?.loggers ?? [];
      if (!this.loggersOf.has(`${to.id} ${lane}`))
        this.loggersOf.set(
          `${to.id} ${lane}`,
          loggers.map(({ id }) => this.nodes.get(id) as Node),
        );
    } else if (message.type === LogType.caughtUp) {
      const unit = `${from.unit} ${lane}`;
      this.loggersOf.set(unit, [...(this.loggersOf.get(unit) ?? []), from]);
    }
  }

  released(packet: number): void {
    const isHeld = ({ owed, holders }: LogBatch): boolean =>
      holders.size > 0 && owed.every((logger) => holders.has(logger) || logger.isFenced);
    if (!this.batchesOfPacket.get(packet)?.some(isHeld))
      this.report('I2', `packet ${packet} left before it was logged`);
  }
}
