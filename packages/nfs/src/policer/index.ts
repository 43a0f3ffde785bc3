import {
  type Address,
  type AddressSet,
  type Context,
  defineNf,
  type FlowKey,
  formatAddress,
  type Nf,
  type OptionSchema,
  type Packet,
  type SharedContext,
  type Verdict,
} from '@snf/runtime';
import { type Bucket, spend } from './bucket.ts';
import { limitOf, type PolicerConfig, policerConfig, policerOptions, refillUs } from './config.ts';

type Charge = [bytes: number, limitNumber: number];

function hostOf({ srcAddress, dstAddress }: FlowKey, hosts: AddressSet): Address {
  return hosts.has(dstAddress) && !hosts.has(srcAddress) ? dstAddress : srcAddress;
}

const policer: Nf<OptionSchema, unknown> = defineNf({
  name: 'policer',
  description: 'Drops the packets that exceed the token bucket of their flow or host.',
  options: policerOptions,
  readsPayload: false,
  setup: policerConfig,

  processPacket(packet: Packet, ctx: Context<PolicerConfig, Bucket>): Verdict {
    const { config } = ctx;
    const limit = config.classes.length === 0 ? config.limit : limitOf(ctx.flow, config);
    if (config.hosts === undefined) return spend(ctx, limit, packet.wireLength);
    const charge: Charge = [packet.wireLength, limit.number];
    ctx.share(`${formatAddress(hostOf(ctx.flow, config.hosts))} ${limit.number}`, charge);
    return 'forward';
  },

  processShared([bytes, limitNumber]: Charge, ctx: SharedContext<PolicerConfig, Bucket>): 'forward' | 'drop' {
    const { classes, limit } = ctx.config;
    return spend(ctx, classes[limitNumber - 1]?.limit ?? limit, bytes);
  },

  sharedTimeout: (config: PolicerConfig): number => (config.hosts === undefined ? 0 : refillUs(config)),
});

export default policer;
