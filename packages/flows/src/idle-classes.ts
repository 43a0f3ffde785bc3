import { Protocol } from '@snf/packet';
import { IDLE_CLASS_SHIFT, PHASE_MASK } from './flow-table.ts';
import { isEstablished } from './tcp-phase.ts';
import type { Translation } from './translator.ts';
import type { IdleTimes, Stage } from './types.ts';

const DEFAULT_IDLE_US: number = 300e6;

/** Numbers the few pairs of idle times (established, any other phase) that flows have, so a flow keeps just a number. */
export class IdleClasses {
  private readonly pairsUs: number[] = [];
  /** By stage, with 0 for a time that is not given. */
  private readonly stageTimes: readonly Required<IdleTimes>[];
  private readonly defaultUs: number;
  private readonly capUs: number;

  constructor(stages: readonly (Stage | undefined)[], idleTimeoutUs: number | undefined) {
    if (idleTimeoutUs !== undefined && !(idleTimeoutUs >= 0)) {
      throw new RangeError(`idleTimeoutUs must be 0 or more, not ${idleTimeoutUs}`);
    }
    this.stageTimes = stages.map((stage, index) => ({
      tcpEstablishedUs: checkedUs(stage, index, 'tcpEstablishedUs'),
      tcpTransitoryUs: checkedUs(stage, index, 'tcpTransitoryUs'),
      udpUs: checkedUs(stage, index, 'udpUs'),
      icmpUs: checkedUs(stage, index, 'icmpUs'),
    }));
    this.defaultUs = idleTimeoutUs ?? DEFAULT_IDLE_US;
    this.capUs = idleTimeoutUs ?? Infinity;
  }

  /** The class of a new flow, as its part of the flow's state word. */
  classify(protocol: number, translation: Pick<Translation, 'count' | 'stages'>): number {
    let establishedUs = 0;
    let otherUs = 0;
    for (let at = 0; at < translation.count; at++) {
      const times = this.stageTimes[translation.stages[at]];
      if (protocol === Protocol.tcp) {
        establishedUs = Math.max(establishedUs, times.tcpEstablishedUs);
        otherUs = Math.max(otherUs, times.tcpTransitoryUs);
      } else if (protocol === Protocol.udp) otherUs = Math.max(otherUs, times.udpUs);
      else if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) otherUs = Math.max(otherUs, times.icmpUs);
    }
    establishedUs = Math.min(establishedUs || this.defaultUs, this.capUs);
    otherUs = Math.min(otherUs || this.defaultUs, this.capUs);
    const { pairsUs } = this;
    let at = 0;
    while (at < pairsUs.length && (pairsUs[at] !== establishedUs || pairsUs[at + 1] !== otherUs)) at += 2;
    if (at === pairsUs.length) pairsUs.push(establishedUs, otherUs);
    return at << IDLE_CLASS_SHIFT;
  }

  idleUs(state: number): number {
    return this.pairsUs[(state >>> IDLE_CLASS_SHIFT) + (isEstablished(state & PHASE_MASK) ? 0 : 1)];
  }
}

function checkedUs(stage: Stage | undefined, index: number, name: keyof IdleTimes): number {
  const timeUs = stage?.idleTimes[name];
  if (timeUs === undefined) return 0;
  if (typeof timeUs === 'number' && timeUs > 0) return timeUs;
  throw new RangeError(`The idle time ${name} of NF ${index + 1} in the chain must be above 0, not ${timeUs}`);
}
