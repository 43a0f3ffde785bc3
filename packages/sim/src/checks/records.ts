import { type Message, Output, Work, WorkFlag, WorkKind } from '@snf/core';

export interface SeenPacket {
  readonly ticket: number;
  readonly flow: number;
  /** Its number in the input, or 0 for a pseudo-packet. */
  readonly packet: number;
}

/** The clocked records of a work message. */
export function packetsIn(message: Message): SeenPacket[] {
  const work = new Work();
  const packets: SeenPacket[] = [];
  for (let at = message.start; at < message.end; ) {
    at = work.read(message.view, at, message.end);
    const isReal = work.kind === WorkKind.packet && (work.flags & WorkFlag.skipped) === 0;
    if (work.kind !== WorkKind.forget && work.kind !== WorkKind.handOver)
      packets.push({ ticket: work.ticket, flow: work.flow, packet: isReal ? work.number : 0 });
  }
  return packets;
}

/** The tickets of a log batch's outputs. */
export function ticketsIn(batch: Message): number[] {
  const output = new Output();
  const tickets: number[] = [];
  for (let at = batch.start, end = batch.start + batch.mark; at < end; tickets.push(output.ticket)) {
    at = output.read(batch, at, end);
  }
  return tickets;
}
