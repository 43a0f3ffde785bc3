import { type Address, AddressSet, type FlowKey, type OptionSchema, type OptionValues, Protocol } from '@snf/runtime';
import { naming, parsePorts } from '../options.ts';

/** A token is a millionth of a bit, so a rate in bits per second earns that many whole tokens per microsecond. */
export const TOKENS_PER_BYTE: number = 8e6;

/** Keeps every count of tokens below 2^53, where a number is exact. */
const MAX_BURST_BYTES: number = 2 ** 30;

/** TCP needs a bucket of about one round trip at the rate to reach that rate. */
const DEFAULT_BURSTS_PER_SECOND: number = 10;
const MIN_DEFAULT_BURST_BYTES: number = 15_000;

export const policerOptions = {
  rate: { type: 'rate', default: '1Mbps', min: 1, description: "A flow's sustained rate, both directions together." },
  burst: {
    type: 'size',
    optional: true,
    min: 1,
    max: MAX_BURST_BYTES,
    description: "The size of a flow's bucket. By default 100 ms at the rate, and at least 15KB.",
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

interface Limit {
  readonly tokensPerUs: number;
  readonly burstTokens: number;
}

/** A condition that is undefined always holds. */
interface FlowClass {
  readonly addresses: AddressSet | undefined;
  readonly portRanges: readonly (readonly [number, number])[] | undefined;
  readonly protocol: number | undefined;
  readonly limit: Limit;
}

export interface PolicerConfig {
  readonly classes: readonly FlowClass[];
  readonly limit: Limit;
}

export function policerConfig(options: Options): PolicerConfig {
  return {
    classes: options.classes.map((entry, index) =>
      naming(`classes: entry ${index + 1}`, () => parseClass(entry, options)),
    ),
    limit: limitFrom(options.rate, options.burst),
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

/** An ICMP query's identifier stands in its key as a port, but is none. */
function hasPorts(protocol: number): boolean {
  const { tcp, udp, sctp, dccp, udplite } = Protocol;
  return protocol === tcp || protocol === udp || protocol === sctp || protocol === dccp || protocol === udplite;
}

function hasEnd({ addresses, portRanges }: FlowClass, address: Address, port: number): boolean {
  if (addresses !== undefined && !addresses.has(address)) return false;
  if (portRanges === undefined) return true;
  for (const range of portRanges) if (port >= range[0] && port <= range[1]) return true;
  return false;
}

function defaultBurstBytes(rateBps: number): number {
  return Math.min(Math.max(rateBps / 8 / DEFAULT_BURSTS_PER_SECOND, MIN_DEFAULT_BURST_BYTES), MAX_BURST_BYTES);
}

function limitFrom(rateBps: number, burstBytes: number = defaultBurstBytes(rateBps)): Limit {
  return { tokensPerUs: Math.round(rateBps), burstTokens: Math.round(burstBytes * TOKENS_PER_BYTE) };
}

function parseClass(entry: Options['classes'][number], defaults: Options): FlowClass {
  const protocol = entry.protocol === undefined ? undefined : parseProtocol(entry.protocol);
  if (entry.port !== undefined && protocol !== undefined && !hasPorts(protocol)) {
    throw new Error(`the protocol ${entry.protocol} has no ports`);
  }
  return {
    addresses: entry.address && new AddressSet(entry.address),
    portRanges: entry.port?.map(parsePorts),
    protocol,
    limit: limitFrom(entry.rate ?? defaults.rate, entry.burst ?? defaults.burst),
  };
}

function parseProtocol(text: string): number {
  const named = Object.entries(Protocol).find(([name]) => name === text.toLowerCase());
  if (named !== undefined) return named[1];
  if (/^\d+$/.test(text) && Number(text) <= 0xff) return Number(text);
  throw new Error(`"${text}" is not a protocol: give ${Object.keys(Protocol).join(', ')} or a number up to 255`);
}
