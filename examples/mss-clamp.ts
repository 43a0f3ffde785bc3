import { defineNf } from '@snf/runtime';

// Lowers the segment size that each end of a TCP connection announces, so that its packets fit a narrow link.
export default defineNf({
  name: 'mss-clamp',
  options: { mtu: { type: 'integer', default: 1400, min: 576, max: 65535 } },
  readsPayload: false,
  processPacket(packet, ctx) {
    const mss = ctx.config.mtu - (packet.ipVersion === 4 ? 40 : 60);
    if (packet.tcpMss > mss) packet.tcpMss = mss;
    return 'forward';
  },
});
