import { Protocol } from '@snf/packet';
import { FlowState } from './flow-record.ts';
import { stageIdsOf } from './stage-ids.ts';
import { isOpen, Seen } from './tcp-phase.ts';
import type { Translation } from './translator.ts';
import type { IdleTimes, Stage } from './types.ts';

const DEFAULT_IDLE_US: number = 300e6;
/** Longer than TCP's keep-alive interval of two hours (RFC 5382). */
const OPEN_IDLE_US: number = 7440e6;
/** Longer than the gap between two retransmissions of a SYN or FIN. */
const TRANSITORY_IDLE_US: number = 120e6;

export function isConnection(protocol: number): boolean {
  return protocol === Protocol.tcp || protocol === Protocol.sctp || protocol === Protocol.dccp;
}

/** Numbers the few pairs of idle times (established, any other phase) that flows have, so a flow keeps just a number. */
export class IdleClasses {
  private readonly pairsUs: number[] = [];
  /** By a stage's id, with 0 for a time that is not given. */
  private readonly stageTimes: Map<number, Required<IdleTimes>> = new Map();
  private readonly idleTimeoutUs: number | undefined;

  constructor(stages: readonly (Stage | undefined)[], idleTimeoutUs: number | undefined) {
    if (idleTimeoutUs !== undefined && !(idleTimeoutUs >= 0)) {
      throw new RangeError(`idleTimeoutUs must be 0 or more, not ${idleTimeoutUs}`);
    }
    for (const [index, id] of stageIdsOf(stages).entries()) {
      const stage = stages[index];
      if (stage === undefined) continue;
      this.stageTimes.set(id, {
        tcpEstablishedUs: checkedUs(stage, index, 'tcpEstablishedUs'),
        tcpTransitoryUs: checkedUs(stage, index, 'tcpTransitoryUs'),
        udpUs: checkedUs(stage, index, 'udpUs'),
        icmpUs: checkedUs(stage, index, 'icmpUs'),
      });
    }
    this.idleTimeoutUs = idleTimeoutUs;
  }

  /** Whether both have the same stages in the same order, with the same times. */
  equals(other: IdleClasses): boolean {
    return JSON.stringify([...this.stageTimes]) === JSON.stringify([...other.stageTimes]);
  }

  /** The class of a new flow, as its part of the flow's state word. */
  classify(protocol: number, translation: Pick<Translation, 'count' | 'stages'>): number {
    let establishedUs = 0;
    let otherUs = 0;
    for (let at = 0; at < translation.count; at++) {
      const times = this.stageTimes.get(translation.stages[at]) as Required<IdleTimes>;
      if (isConnection(protocol)) {
        establishedUs = Math.max(establishedUs, times.tcpEstablishedUs);
        otherUs = Math.max(otherUs, times.tcpTransitoryUs);
      } else if (protocol === Protocol.udp || protocol === Protocol.udplite) otherUs = Math.max(otherUs, times.udpUs);
      else if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) otherUs = Math.max(otherUs, times.icmpUs);
    }
    const { idleTimeoutUs } = this;
    const capUs = idleTimeoutUs ?? Infinity;
    otherUs = Math.min(
      otherUs || (isConnection(protocol) ? TRANSITORY_IDLE_US : (idleTimeoutUs ?? DEFAULT_IDLE_US)),
      capUs,
    );
    establishedUs = isConnection(protocol)
      ? Math.min(establishedUs || (idleTimeoutUs ?? OPEN_IDLE_US), capUs)
      : otherUs;
    const { pairsUs } = this;
    let at = 0;
    while (at < pairsUs.length && (pairsUs[at] !== establishedUs || pairsUs[at + 1] !== otherUs)) at += 2;
    if (at === pairsUs.length) pairsUs.push(establishedUs, otherUs);
    return at << FlowState.idleClassShift;
  }

  idleUs(state: number): number {
    // Where only one direction shows, its FIN is all the close there will be.
    const isPending = state & FlowState.unanswered && state & (FlowState.needsAnswer | Seen.forwardFin);
    return this.pairsUs[(state >>> FlowState.idleClassShift) + (isOpen(state) && !isPending ? 0 : 1)];
  }
}

function checkedUs(stage: Stage, index: number, name: keyof IdleTimes): number {
  const timeUs = stage.idleTimes[name];
  if (timeUs === undefined) return 0;
  if (typeof timeUs === 'number' && timeUs > 0) return timeUs;
  throw new RangeError(`The idle time ${name} of NF ${index + 1} in the chain must be above 0, not ${timeUs}`);
}
