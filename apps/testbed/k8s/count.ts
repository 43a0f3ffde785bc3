import { defineNf } from '@snf/runtime';

/** Writes the flow's packet count into the destination port, where the peer can see whether state survived. */
export default defineNf({
  name: 'count',
  processPacket(packet, ctx) {
    const seen = Number(ctx.get('seen') ?? 0) + 1;
    ctx.put('seen', seen);
    packet.dstPort = seen & 0xffff;
    return 'forward';
  },
});
