import {
  AddressSet,
  type Context,
  defineNf,
  type Nf,
  type OptionSchema,
  type OptionValues,
  type Packet,
  Protocol,
  type Verdict,
} from '@snf/runtime';
import { naming, PRIVATE_NETWORKS } from '../options.ts';

const whitelistOptions = {
  inside: {
    type: 'string',
    list: true,
    default: PRIVATE_NETWORKS,
    description: 'The addresses that may start a UDP flow, as CIDRs.',
  },
} as const satisfies OptionSchema;

interface WhitelistConfig {
  readonly inside: AddressSet;
}

interface WhitelistState {
  requested: true;
}

function isUdp(packet: Packet, ctx: Context<WhitelistConfig, WhitelistState>): boolean {
  const { protocol } = packet;
  if (protocol === Protocol.udp) return true;
  // An ICMP error joins the UDP flow that it quotes, but is neither a request nor a reply.
  if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) return false;
  // A later IPv6 fragment may name an extension header as its protocol.
  return packet.isFragment && ctx.flow.protocol === Protocol.udp;
}

const whitelist: Nf<OptionSchema, unknown> = defineNf({
  name: 'whitelist',
  description: 'Passes UDP from outside only in flows in which the inside has sent a request.',
  options: whitelistOptions,
  readsPayload: false,

  setup: (options: OptionValues<typeof whitelistOptions>): WhitelistConfig => ({
    inside: naming('inside', () => new AddressSet(options.inside)),
  }),

  processPacket(packet: Packet, ctx: Context<WhitelistConfig, WhitelistState>): Verdict {
    if (!isUdp(packet, ctx) || ctx.get('requested')) return 'forward';
    if (!ctx.config.inside.has(packet.srcAddress)) return 'drop';
    // Later fragments whose first is missing share one flow without ports, which none of them may open.
    if (packet.fragmentOffset === 0) ctx.put('requested', true);
    return 'forward';
  },
});

export default whitelist;
