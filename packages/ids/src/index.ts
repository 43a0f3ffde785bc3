import { type Context, defineNf, type Nf, type OptionSchema, type Packet, type Verdict } from '@snf/runtime';
import { idsEngine, idsOptions } from './config.ts';
import type { Engine } from './engine.ts';

const ids: Nf<OptionSchema, unknown> = defineNf({
  name: 'ids',
  description: 'Matches Snort and Suricata rules against packets and reassembled streams.',
  options: idsOptions,
  setup: idsEngine,
  processPacket: (packet: Packet, ctx: Context<Engine>): Verdict => ctx.config.process(packet, ctx),
  endFlow: (ctx: Context<Engine>): void => ctx.config.end(ctx),
});

export default ids;
