import { AddressSet, defineNf } from '@snf/runtime';

// Lets each host send and receive so many IP bytes in a period, over all of its flows.
export default defineNf({
  name: 'host-quota',
  options: {
    hosts: { type: 'string', list: true, default: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'] },
    limit: { type: 'size', default: '1GB' },
    period: { type: 'duration', default: '24h', min: 1 },
  },
  readsPayload: false,
  setup: (options) => ({ ...options, hosts: new AddressSet(options.hosts) }),
  processPacket(packet, ctx) {
    const { hosts } = ctx.config;
    if (hosts.has(packet.srcAddress)) ctx.share(packet.srcIp, packet.ipLength);
    else if (hosts.has(packet.dstAddress)) ctx.share(packet.dstIp, packet.ipLength);
    return 'forward';
  },
  processShared(bytes: number, ctx) {
    const { limit, period } = ctx.config;
    if (ctx.nowUs >= (ctx.get('untilUs') ?? 0)) {
      ctx.put('untilUs', ctx.nowUs + period);
      ctx.put('used', 0);
    }
    const used = ctx.get('used');
    ctx.put('used', used + bytes);
    if (used + bytes <= limit) return 'forward';
    if (used <= limit) ctx.emit({ host: ctx.key, passedBytes: used });
    return 'drop';
  },
  sharedTimeout: ({ period }) => period,
});
