import { defineNf } from '@snf/runtime';

export default defineNf({
  name: 'count',
  options: { mark: { type: 'size', description: 'The packet that brings a count to exactly this is dropped.' } },
  readsPayload: false,
  processPacket(packet, ctx) {
    const used: number = (ctx.get('used') ?? 0) + packet.wireLength;
    ctx.put('used', used);
    return used === ctx.config.mark ? 'drop' : 'forward';
  },
});
