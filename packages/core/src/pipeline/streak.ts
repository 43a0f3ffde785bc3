import { Ending, type InFlight, TicketField, TicketTime } from '../controller/in-flight.ts';
import { Fate, Note } from '../wire/output.ts';
import { EPOCH_US, type Timeline } from './timeline.ts';

/**
 * Packets within one epoch of the timeline that were simply forwarded. Nothing is left to do for them but to count
 * them. Those that ran in this process share one ticket.
 */
export class Streak {
  packets: number = 0;
  bytes: number = 0;
  flowlets: number = 0;
  /** The traffic time of the last one. */
  timeUs: number = -Infinity;
  /** The end of its epoch. */
  endUs: number = -Infinity;

  clear(): void {
    this.packets = this.bytes = this.flowlets = 0;
  }

  enterEpoch(timeUs: number): void {
    this.endUs = (Math.floor(timeUs / EPOCH_US) + 1) * EPOCH_US;
  }
}

/** Settles the next tickets up to `limit` into an empty streak, for as long as they are such packets. */
export function settleForwarded(inFlight: InFlight, limit: number, timeline: Timeline, streak: Streak): void {
  const { words, doubles, window, settled } = inFlight;
  const { endUs, unitBytes } = timeline;
  const first = settled & (window - 1);
  const most = (limit - settled) | 0;
  let count = 0;
  let bytes = 0;
  let flowlets = 0;
  let { lastUs } = timeline;
  for (; count < most; count++) {
    const ticket = (first + count) & (window - 1);
    const at = ticket * TicketField.words;
    const notes = words[at + TicketField.notes];
    if ((notes & ~Note.onlyCounted) !== Note.finished) break;
    const timeUs = doubles[ticket * TicketTime.doubles + TicketTime.trafficUs];
    const unit = words[at + TicketField.unit];
    if ((words[at + TicketField.outcome] & Ending.fate) !== Fate.forward || timeUs >= endUs) break;
    // The timeline must hear of a unit's first packet in an epoch.
    if (unit >= unitBytes.length || unitBytes[unit] === 0) break;
    unitBytes[unit] += words[at + TicketField.wireLength];
    bytes += words[at + TicketField.wireLength];
    flowlets += notes & Note.startedFlowlet;
    lastUs = timeUs;
  }
  inFlight.settled += count;
  timeline.lastUs = lastUs;
  streak.packets = count;
  streak.bytes = bytes;
  streak.flowlets = flowlets;
}
