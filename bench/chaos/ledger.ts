import type { Counters } from '@snf/service';
import { PAYLOAD_BYTES, type Trip } from '../scaling/sender.ts';

const UDP_HEADER_BYTES: number = 8;

/** The sender's times between which a dying leader may have taken packets with it. */
export interface Outage {
  readonly fromMs: number;
  readonly toMs: number;
}

export interface Check {
  readonly name: string;
  readonly found: string;
  readonly holds: boolean;
}

/** What the service says it did not return, by name. */
function countedBy({ packets, discards }: Counters): [cause: string, packets: number][] {
  const { dropped, refused, nfErrors, lost } = packets;
  return Object.entries({ dropped, refused, nfErrors, lost, ...discards }).filter(([, count]) => count > 0);
}

export function countedTotal(counters: Counters): number {
  return countedBy(counters).reduce((sum, [, count]) => sum + count, 0);
}

/** What every reply said, to be held against what was sent and what the service reported. */
export class Ledger {
  readonly outages: Outage[] = [];
  /** By packet. A count of 0 means no reply. */
  private readonly counts: Uint32Array;
  private readonly publicPorts: Uint16Array;
  /** By flow. */
  private readonly latest: number[] = [];
  private duplicates: number = 0;
  private overtaken: number = 0;
  /** The highest number of a packet that has returned. */
  newest: number = -1;

  constructor(packets: number) {
    this.counts = new Uint32Array(packets);
    this.publicPorts = new Uint16Array(packets);
  }

  hear(packet: number, flow: number, reply: Buffer): void {
    const payloadAt = reply.length - PAYLOAD_BYTES;
    if (this.counts[packet] !== 0) this.duplicates++;
    else if (packet < this.latest[flow]) this.overtaken++;
    this.latest[flow] = packet;
    this.newest = Math.max(this.newest, packet);
    this.counts[packet] = reply.readUInt32BE(payloadAt);
    this.publicPorts[packet] = reply.readUInt16BE(payloadAt - UDP_HEADER_BYTES);
  }

  check(trips: readonly Trip[], counters: Counters): Check[] {
    const { duplicates, overtaken } = this;
    return [
      this.checkPackets(trips, counters),
      {
        name: 'Each reply came once, in its flow’s order',
        found: `${duplicates} twice, ${overtaken} out of order`,
        holds: duplicates + overtaken === 0,
      },
      ...this.checkFlows(trips, counters),
    ];
  }

  private isInOutage({ sentMs }: Trip): boolean {
    return this.outages.some(({ fromMs, toMs }) => sentMs >= fromMs && sentMs < toMs);
  }

  private checkPackets(trips: readonly Trip[], counters: Counters): Check {
    const unanswered = trips.filter(({ returnedMs }) => returnedMs === Infinity);
    const counted = countedTotal(counters);
    const excusable = unanswered.filter((trip) => this.isInOutage(trip)).length;
    const excused = Math.max(0, Math.min(excusable, unanswered.length - counted));
    // Below 0, the service counted packets as gone that came back.
    const unexplained = unanswered.length - counted - excused;
    const causes = countedBy(counters).map(([cause, count]) => `${cause} ${count}`);
    return {
      name: 'Every packet is accounted for',
      found: [
        `${trips.length} sent = ${trips.length - unanswered.length} answered`,
        `${counted} counted by the service${causes.length > 0 ? ` (${causes.join(', ')})` : ''}`,
        `${excused} excused at the deaths of ${this.outages.length} leaders`,
        `${unexplained} unexplained`,
      ].join(' + '),
      holds: unexplained === 0,
    };
  }

  private checkFlows(trips: readonly Trip[], { packets, flowsReset, discards }: Counters): Check[] {
    const flows: { count: number; port: number; excusable: number }[] = [];
    const found = { gaps: 0, excusedGaps: 0, restarts: 0, moved: 0 };
    for (const [packet, trip] of trips.entries()) {
      flows[trip.flow] ??= { count: 0, port: 0, excusable: 0 };
      const flow = flows[trip.flow];
      if (trip.returnedMs === Infinity) {
        if (this.isInOutage(trip)) flow.excusable++;
        continue;
      }
      const [count, port] = [this.counts[packet], this.publicPorts[packet]];
      const skipped = count - flow.count - 1;
      if (skipped < 0) found.restarts++;
      else {
        // The state may include a packet that its dying leader never released.
        found.excusedGaps += Math.min(skipped, flow.excusable);
        found.gaps += Math.max(0, skipped - flow.excusable);
        if (flow.port !== 0 && port !== flow.port) found.moved++;
      }
      flows[trip.flow] = { count, port, excusable: 0 };
    }
    const lostAfterNf = packets.lost + (discards.sendFailed ?? 0) + (discards.sendQueueFull ?? 0);
    return [
      {
        name: 'No flow’s count has a gap',
        found: `${found.gaps} skipped, with ${lostAfterNf} packets reported lost; ${found.excusedGaps} more at leaders’ deaths`,
        holds: found.gaps <= lostAfterNf,
      },
      {
        name: 'No flow’s count repeats, and each keeps its public port',
        found: `${found.restarts} went back and ${found.moved} changed port, with ${flowsReset} flows reported reset`,
        holds: found.restarts + found.moved <= flowsReset,
      },
    ];
  }
}
