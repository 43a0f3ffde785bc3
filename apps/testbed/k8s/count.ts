import { defineNf } from '@snf/runtime';

/** Shows the peer whether state survived, by the flow's count in the port, and which version runs, by the TTL. */
export default defineNf({
  name: 'count',
  options: { mark: { type: 'integer', default: 0 } },
  setup: (options) => options,
  processPacket(packet, ctx) {
    const seen = Number(ctx.get('seen') ?? 0) + 1;
    ctx.put('seen', seen);
    packet.dstPort = seen & 0xffff;
    packet.ttl = 100 + ctx.config.mark;
    return 'forward';
  },
});
