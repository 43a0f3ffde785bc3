import type { AddressSet, FlowKey, Verdict } from '@snf/runtime';
import { hasPorts, isInRanges, type PortRanges } from '../ports.ts';

export type Direction = 'forward' | 'reverse';

/** A condition that is undefined always holds. */
export interface Rule {
  /** Its place in the list. */
  readonly index: number;
  readonly verdict: Verdict;
  readonly protocols: readonly number[] | undefined;
  readonly from: AddressSet | undefined;
  readonly sourcePorts: PortRanges | undefined;
  readonly to: AddressSet | undefined;
  readonly ports: PortRanges | undefined;
}

const CLOSED: Rule = {
  index: Infinity,
  verdict: 'drop',
  protocols: undefined,
  from: undefined,
  sourcePorts: undefined,
  to: undefined,
  ports: undefined,
};

/** The first rule for what travels in `direction` of `key`. */
export function ruleFor(rules: readonly Rule[], key: FlowKey, direction: Direction): Rule {
  const { protocol } = key;
  const isForward = direction === 'forward';
  const src = isForward ? key.srcAddress : key.dstAddress;
  const dst = isForward ? key.dstAddress : key.srcAddress;
  // No range holds 0.
  const srcPort = hasPorts(protocol) ? (isForward ? key.srcPort : key.dstPort) : 0;
  const dstPort = hasPorts(protocol) ? (isForward ? key.dstPort : key.srcPort) : 0;
  for (const rule of rules) {
    if (rule.protocols !== undefined && !rule.protocols.includes(protocol)) continue;
    if (rule.ports !== undefined && !isInRanges(rule.ports, dstPort)) continue;
    if (rule.sourcePorts !== undefined && !isInRanges(rule.sourcePorts, srcPort)) continue;
    if (rule.from !== undefined && !rule.from.has(src)) continue;
    if (rule.to === undefined || rule.to.has(dst)) return rule;
  }
  return CLOSED;
}
