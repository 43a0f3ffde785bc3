import { type Context, defineNf, type Nf, type OptionSchema, type Packet, type Verdict } from '@snf/runtime';
import { limitOf, type PolicerConfig, policerConfig, policerOptions, TOKENS_PER_BYTE } from './config.ts';

/** The bucket after the last packet that passed. No state is a full bucket. */
interface PolicerState {
  /** Below zero while the flow owes. */
  tokens: number;
  atUs: number;
  /** The cost of the largest frame that passed though it was larger than the burst. */
  credit: number;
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
    const cost = packet.wireLength * TOKENS_PER_BYTE;
    // An offloaded frame may never fit the bucket, so its flow may owe one such frame. The burst is then still there
    // for the ACKs that follow.
    const oldCredit = ctx.get('credit') ?? 0;
    const credit = cost > burstTokens ? Math.max(cost, oldCredit) : oldCredit;
    // A bucket smaller than a frame would spill between two of them, and the flow would stay below its rate.
    // A sum too large to be exact is also larger than the bucket.
    const tokens = Math.min((ctx.get('tokens') ?? burstTokens) + earned, Math.max(burstTokens, oldCredit));
    if (cost > tokens + credit) return 'drop';
    if (credit > oldCredit) ctx.put('credit', credit);
    ctx.put('tokens', tokens - cost);
    ctx.put('atUs', nowUs);
    return 'forward';
  },
});

export default policer;
