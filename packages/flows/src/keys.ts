import type { Address, FlowKey } from '@snf/packet';
import { isAddress, isPort } from './address-words.ts';
import { Trait } from './probe.ts';

export function withDestination(key: FlowKey, dstAddress: Address, dstPort: number): FlowKey {
  return { protocol: key.protocol, srcAddress: key.srcAddress, srcPort: key.srcPort, dstAddress, dstPort };
}

export function copyKey(key: FlowKey): FlowKey {
  return withDestination(key, key.dstAddress, key.dstPort);
}

export function isSameKey(one: FlowKey, other: FlowKey): boolean {
  return (
    one.srcAddress === other.srcAddress &&
    one.srcPort === other.srcPort &&
    one.dstAddress === other.dstAddress &&
    one.dstPort === other.dstPort
  );
}

export function portsOf(key: FlowKey): number {
  return (key.srcPort << 16) | key.dstPort;
}

/** A checked copy of what `translate` returned. A port that the packets do not have, or cannot change, stays. */
export function acceptTranslation(result: FlowKey, before: FlowKey, traits: number): FlowKey {
  if (typeof result !== 'object' || result === null) {
    throw new TypeError(`translate returned ${String(result)}, not a flow key or undefined`);
  }
  const { protocol, srcAddress, srcPort, dstAddress, dstPort } = result;
  const isIpv6 = typeof before.srcAddress === 'bigint';
  if (protocol !== before.protocol) throw wrongField('protocol', protocol, `${before.protocol}: it cannot change`);
  if (!isAddress(srcAddress, isIpv6)) throw wrongAddress('srcAddress', srcAddress, isIpv6);
  if (!isAddress(dstAddress, isIpv6)) throw wrongAddress('dstAddress', dstAddress, isIpv6);
  if (!isPort(srcPort)) throw wrongField('srcPort', srcPort, 'a whole number from 0 to 65535');
  if (!isPort(dstPort)) throw wrongField('dstPort', dstPort, 'a whole number from 0 to 65535');
  return {
    protocol,
    srcAddress,
    srcPort: traits & Trait.srcPort ? srcPort : before.srcPort,
    dstAddress,
    dstPort: traits & Trait.dstPort ? dstPort : before.dstPort,
  };
}

function wrongAddress(field: string, value: unknown, isIpv6: boolean): TypeError {
  return wrongField(field, value, isIpv6 ? 'an IPv6 address as a bigint' : 'an IPv4 address as an unsigned number');
}

function wrongField(field: string, value: unknown, expected: string): TypeError {
  const shown = typeof value === 'string' ? `"${value}"` : String(value);
  return new TypeError(`translate returned a key whose ${field} is ${shown}, not ${expected}`);
}
