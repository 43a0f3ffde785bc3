import { defineNf } from '@snf/runtime';

// Lets the first ten packets of each flow through, and reports the flows that send more.
export default defineNf({
  name: 'first-ten',
  processPacket(packet, ctx) {
    const seen: number = (ctx.get('seen') ?? 0) + 1;
    ctx.put('seen', seen);
    if (seen === 11) ctx.emit({ cutOff: packet.srcIp });
    return seen > 10 ? 'drop' : 'forward';
  },
});
