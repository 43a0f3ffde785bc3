import {
  type Context,
  defineNf,
  type FlowKey,
  type IdleTimes,
  type Nf,
  type OptionSchema,
  type Packet,
  type Pool,
  type Reservation,
  rewrite,
  type Verdict,
} from '@snf/runtime';
import { isUnicast, type NatConfig, natConfig, natOptions } from './config.ts';

function isInside(address: number, config: NatConfig): boolean {
  return config.inside.has(address) && !config.public.has(address);
}

/** The one inside end of a flow that is to be translated. */
function insideEnd(key: FlowKey, config: NatConfig): 'src' | 'dst' | undefined {
  const { srcAddress: src, dstAddress: dst } = key;
  if (typeof src !== 'number' || typeof dst !== 'number' || !isUnicast(src) || !isUnicast(dst)) return undefined;
  const srcIsInside = isInside(src, config);
  if (srcIsInside === isInside(dst, config)) return undefined;
  return srcIsInside ? 'src' : 'dst';
}

const nat: Nf<OptionSchema, unknown> = defineNf({
  name: 'nat',
  description: 'Translates inside IPv4 addresses and ports to public ones, and back.',
  options: natOptions,
  readsPayload: false,
  setup: natConfig,

  pools(config: NatConfig): Pool[] {
    const { publicAddresses: addresses, firstPort, lastPort } = config;
    return [{ addresses, firstPort, lastPort, holder: (key: FlowKey) => insideEnd(key, config), holderOpens: true }];
  },

  translate(key: FlowKey, reservation: Reservation | undefined, config: NatConfig): FlowKey | undefined {
    if (reservation === undefined) return undefined;
    const { protocol, srcAddress, srcPort, dstAddress, dstPort } = key;
    const { address, port } = reservation;
    return insideEnd(key, config) === 'src'
      ? { protocol, srcAddress: address, srcPort: port, dstAddress, dstPort }
      : { protocol, srcAddress, srcPort, dstAddress: address, dstPort: port };
  },

  idleTimes: (config: NatConfig): IdleTimes => config.idleTimes,

  processPacket(packet: Packet, ctx: Context<NatConfig>): Verdict {
    const isForPool = packet.ipVersion === 4 && ctx.config.public.has(packet.dstAddress);
    if (isForPool && ctx.translated === undefined) return 'drop';
    rewrite(packet, ctx);
    return 'forward';
  },
});

export default nat;
