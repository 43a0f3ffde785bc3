import { type Context, defineNf, type Nf, type OptionSchema, type Packet, type Verdict } from '@snf/runtime';
import { limitOf, type PolicerConfig, policerConfig, policerOptions, TOKENS_PER_BYTE } from './config.ts';

/** The bucket after the last packet that passed. No state is a full bucket. */
interface PolicerState {
  tokens: number;
  atUs: number;
}

const policer: Nf<OptionSchema, unknown> = defineNf({
  name: 'policer',
  description: "Drops the packets that exceed their flow's token bucket.",
  options: policerOptions,
  readsPayload: false,
  setup: policerConfig,

  processPacket(packet: Packet, ctx: Context<PolicerConfig, PolicerState>): Verdict {
    const { config, nowUs } = ctx;
    const { tokensPerUs, burstTokens } = config.classes.length === 0 ? config.limit : limitOf(ctx.flow, config);
    const earned = (nowUs - (ctx.get('atUs') ?? nowUs)) * tokensPerUs;
    // A sum too large to be exact is also larger than the bucket.
    const tokens = Math.min((ctx.get('tokens') ?? burstTokens) + earned, burstTokens);
    const cost = packet.wireLength * TOKENS_PER_BYTE;
    if (cost > tokens) return 'drop';
    ctx.put('tokens', tokens - cost);
    ctx.put('atUs', nowUs);
    return 'forward';
  },
});

export default policer;
