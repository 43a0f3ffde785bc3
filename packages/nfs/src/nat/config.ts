import {
  AddressSet,
  formatAddress,
  type IdleTimes,
  type OptionSchema,
  type OptionValues,
  parseAddress,
  type SetupContext,
} from '@snf/runtime';
import { naming, PRIVATE_IPV4, parsePorts } from '../options.ts';

const SHORTEST_PUBLIC_PREFIX: number = 24;

const SHORTEST_TIMEOUTS = [
  { option: 'tcpEstablishedTimeout', seconds: 7440, rfc: 5382 },
  { option: 'tcpTransitoryTimeout', seconds: 240, rfc: 5382 },
  { option: 'udpTimeout', seconds: 120, rfc: 4787 },
  { option: 'icmpTimeout', seconds: 60, rfc: 5508 },
] as const;

export const natOptions = {
  inside: {
    type: 'string',
    list: true,
    default: PRIVATE_IPV4,
    description: 'The addresses behind the NAT, as CIDRs.',
  },
  public: {
    type: 'string',
    list: true,
    default: ['203.0.113.1'],
    description: 'The IPv4 addresses that they share, singly or as CIDRs up to a /24.',
  },
  ports: { type: 'any', default: '1024-65535', description: 'The public ports: FIRST-LAST, or one port.' },
  tcpEstablishedTimeout: {
    type: 'duration',
    default: '7440s',
    min: 1,
    description: 'The idle time of an open TCP connection (RFC 5382).',
  },
  tcpTransitoryTimeout: {
    type: 'duration',
    default: '240s',
    min: 1,
    description: 'The idle time of a TCP connection that is opening or closed (RFC 5382).',
  },
  udpTimeout: { type: 'duration', default: '300s', min: 1, description: 'The idle time of a UDP flow (RFC 4787).' },
  icmpTimeout: { type: 'duration', default: '60s', min: 1, description: 'The idle time of an ICMP query (RFC 5508).' },
} as const satisfies OptionSchema;

export interface NatConfig {
  readonly inside: AddressSet;
  readonly public: AddressSet;
  readonly publicAddresses: readonly number[];
  readonly firstPort: number;
  readonly lastPort: number;
  readonly idleTimes: IdleTimes;
}

export function natConfig(options: OptionValues<typeof natOptions>, platform: SetupContext): NatConfig {
  for (const { option, seconds, rfc } of SHORTEST_TIMEOUTS) {
    if (options[option] < seconds * 1e6) platform.warn(`${option} is below the ${seconds}s that RFC ${rfc} asks for`);
  }
  const publicAddresses = naming('public', () => parsePublic(options.public));
  const [firstPort, lastPort] = naming('ports', () => parsePorts(options.ports));
  return {
    inside: naming('inside', () => new AddressSet(options.inside)),
    public: new AddressSet(options.public),
    publicAddresses,
    firstPort,
    lastPort,
    idleTimes: {
      tcpEstablishedUs: options.tcpEstablishedTimeout,
      tcpTransitoryUs: options.tcpTransitoryTimeout,
      udpUs: options.udpTimeout,
      icmpUs: options.icmpTimeout,
    },
  };
}

/** Not 0.0.0.0, multicast or the limited broadcast address. */
export function isUnicast(address: number): boolean {
  return address !== 0 && address >>> 28 !== 0xe && address !== 0xffff_ffff;
}

function parsePublic(entries: readonly string[]): number[] {
  if (entries.length === 0) throw new Error('at least one address is needed');
  const addresses = [...new Set(entries.flatMap(expand))];
  const unusable = addresses.find((address) => !isUnicast(address));
  if (unusable !== undefined) throw new Error(`${formatAddress(unusable)} is not a unicast address`);
  return addresses;
}

function expand(entry: string): number[] {
  const [text, prefix = '32', ...rest] = entry.trim().split('/');
  const address = parseAddress(text);
  if (typeof address !== 'number') throw new Error(`"${entry}" is IPv6, and only IPv4 is translated`);
  if (rest.length > 0 || !/^\d+$/.test(prefix) || Number(prefix) < SHORTEST_PUBLIC_PREFIX || Number(prefix) > 32) {
    throw new Error(`"${entry}" needs a prefix length from ${SHORTEST_PUBLIC_PREFIX} to 32`);
  }
  const length = 2 ** (32 - Number(prefix));
  return Array.from({ length }, (_, index) => address - (address % length) + index);
}
