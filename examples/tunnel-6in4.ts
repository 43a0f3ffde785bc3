import { buildIpPacket, defineNf, parseAddress } from '@snf/runtime';

const IPV6_IN_IPV4: number = 41;

// One end of a 6in4 tunnel (RFC 4213): IPv6 leaves inside IPv4, and what the other end sends is unwrapped.
export default defineNf({
  name: 'tunnel-6in4',
  options: {
    local: { type: 'string', default: '192.0.2.1' },
    remote: { type: 'string', default: '198.51.100.1' },
    mtu: { type: 'integer', default: 1480, min: 1280, max: 65515 },
  },
  setup({ local, remote, mtu }) {
    if (`${local}${remote}`.includes(':')) throw new Error('local and remote must be IPv4 addresses');
    return { src: parseAddress(local), dst: parseAddress(remote), mtu };
  },
  processPacket(packet, ctx) {
    const { src, dst, mtu } = ctx.config;
    if (packet.ipVersion === 6 && packet.ipLength > mtu) {
      // Packet Too Big has the MTU where an echo has its number. It quotes enough to find the sender's socket.
      const tooBig = { protocol: 58, icmpType: 2, icmpId: 0, icmpSeq: mtu, payload: packet.ipPacket.subarray(0, 48) };
      if (!/^ff..:/.test(packet.dstIp)) ctx.send(buildIpPacket({ src: packet.dstIp, dst: packet.srcIp, ...tooBig }));
      return 'drop';
    }
    if (packet.ipVersion === 6) {
      const [inner, payload] = [packet.ipPacket, new Uint8Array(packet.ipLength)];
      payload.set(inner); // A capture may hold only the start of a packet.
      const outer = buildIpPacket({ src, dst, protocol: IPV6_IN_IPV4, ipId: (ctx.random() * 65536) | 0, payload });
      packet.replace(outer.subarray(0, 20 + inner.length));
    } else if (packet.protocol === IPV6_IN_IPV4 && packet.dstAddress === src) {
      const inner = packet.ipPayload;
      const isWhole = inner.length >= 40 && 40 + inner[4] * 256 + inner[5] === packet.payloadLength;
      if (packet.srcAddress !== dst || packet.isFragment || !isWhole || inner[0] >> 4 !== 6) return 'drop';
      packet.replace(inner);
    }
    return 'forward';
  },
});
