import { type Address, AddressSet, type FlowKey, type OptionSchema, type OptionValues } from '@snf/runtime';
import { naming, PRIVATE_NETWORKS, parsePorts, parseProtocol } from '../options.ts';
import { hasPorts, isInRanges, type PortRanges } from '../ports.ts';

/** A token is a millionth of a bit, so a rate in bits per second earns that many whole tokens per microsecond. */
export const TOKENS_PER_BYTE: number = 8e6;

/** Keeps every count of tokens below 2^53, where a number is exact. */
const MAX_BURST_BYTES: number = 2 ** 30;

/** TCP needs a bucket of about one round trip at the rate to reach that rate. */
const DEFAULT_BURSTS_PER_SECOND: number = 10;
const MIN_DEFAULT_BURST_BYTES: number = 15_000;

/** The most that a bucket can owe: one frame of Linux's largest offload. */
const MAX_FRAME_BYTES: number = 2 ** 19;

export const policerOptions = {
  per: { type: 'string', choices: ['flow', 'host'], default: 'flow', description: 'What has a bucket of its own.' },
  inside: {
    type: 'string',
    list: true,
    default: PRIVATE_NETWORKS,
    description:
      "With per: host, the CIDRs of the hosts. A flow with both ends or neither there is its first sender's.",
  },
  rate: { type: 'rate', default: '1Mbps', min: 1, description: "A bucket's sustained rate, both directions together." },
  burst: {
    type: 'size',
    optional: true,
    min: 1,
    max: MAX_BURST_BYTES,
    description: 'The size of a bucket. By default 100 ms at the rate, and at least 15KB.',
  },
  classes: {
    type: 'object',
    list: true,
    default: [],
    description: 'Other limits for some flows, as { address, port, protocol, rate, burst }. The first match wins.',
    fields: {
      address: { type: 'string', list: true, optional: true, description: 'CIDRs, for either end.' },
      port: { type: 'string', list: true, optional: true, description: 'Ports or ranges, for the same end.' },
      protocol: {
        type: 'string',
        optional: true,
        description: 'tcp, udp, sctp, dccp, udplite, icmp, icmpv6 or a number.',
      },
      rate: { type: 'rate', optional: true, min: 1 },
      burst: { type: 'size', optional: true, min: 1, max: MAX_BURST_BYTES },
    },
  },
} as const satisfies OptionSchema;

type Options = OptionValues<typeof policerOptions>;

export interface Limit {
  /** 0 for the policer's own, and from 1 for the classes'. */
  readonly number: number;
  readonly tokensPerUs: number;
  readonly burstTokens: number;
}

/** A condition that is undefined always holds. */
interface FlowClass {
  readonly addresses: AddressSet | undefined;
  readonly portRanges: PortRanges | undefined;
  readonly protocol: number | undefined;
  readonly limit: Limit;
}

export interface PolicerConfig {
  /** Undefined when each flow has its own bucket. */
  readonly hosts: AddressSet | undefined;
  readonly classes: readonly FlowClass[];
  readonly limit: Limit;
}

export function policerConfig(options: Options): PolicerConfig {
  const inside = naming('inside', () => new AddressSet(options.inside));
  return {
    hosts: options.per === 'host' ? inside : undefined,
    classes: options.classes.map((entry, index) =>
      naming(`classes: entry ${index + 1}`, () => parseClass(entry, index + 1, options)),
    ),
    limit: limitFrom(0, options.rate, options.burst),
  };
}

export function limitOf(flow: FlowKey, { classes, limit }: PolicerConfig): Limit {
  const { protocol } = flow;
  for (const one of classes) {
    if (one.protocol !== undefined && one.protocol !== protocol) continue;
    if (one.portRanges !== undefined && !hasPorts(protocol)) continue;
    if (hasEnd(one, flow.srcAddress, flow.srcPort) || hasEnd(one, flow.dstAddress, flow.dstPort)) return one.limit;
  }
  return limit;
}

/** The time in which the emptiest bucket fills, after which it need not be remembered. */
export function refillUs({ classes, limit }: PolicerConfig): number {
  const limits = [limit, ...classes.map((one) => one.limit)];
  const owed = MAX_FRAME_BYTES * TOKENS_PER_BYTE;
  return Math.ceil(Math.max(...limits.map(({ burstTokens, tokensPerUs }) => (burstTokens + owed) / tokensPerUs)));
}

function hasEnd({ addresses, portRanges }: FlowClass, address: Address, port: number): boolean {
  if (addresses !== undefined && !addresses.has(address)) return false;
  return portRanges === undefined || isInRanges(portRanges, port);
}

function defaultBurstBytes(rateBps: number): number {
  return Math.min(Math.max(rateBps / 8 / DEFAULT_BURSTS_PER_SECOND, MIN_DEFAULT_BURST_BYTES), MAX_BURST_BYTES);
}

function limitFrom(number: number, rateBps: number, burstBytes: number = defaultBurstBytes(rateBps)): Limit {
  return { number, tokensPerUs: Math.round(rateBps), burstTokens: Math.round(burstBytes * TOKENS_PER_BYTE) };
}

function parseClass(entry: Options['classes'][number], number: number, defaults: Options): FlowClass {
  const protocol = entry.protocol === undefined ? undefined : parseProtocol(entry.protocol);
  if (entry.port !== undefined && protocol !== undefined && !hasPorts(protocol)) {
    throw new Error(`the protocol ${entry.protocol} has no ports`);
  }
  return {
    addresses: entry.address && new AddressSet(entry.address),
    portRanges: entry.port?.map(parsePorts),
    protocol,
    limit: limitFrom(number, entry.rate ?? defaults.rate, entry.burst ?? defaults.burst),
  };
}
