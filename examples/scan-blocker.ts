import { defineNf, Protocol } from '@snf/runtime';

// Blocks a host that tries too many different ports within a window: what it sends in any flow that it began.
export default defineNf({
  name: 'scan-blocker',
  options: {
    ports: { type: 'integer', default: 100, min: 1, max: 1000 },
    window: { type: 'duration', default: '60s', min: 1 },
    block: { type: 'duration', default: '600s', min: 1 },
  },
  readsPayload: false,
  processPacket(packet, ctx) {
    if (ctx.direction === 'reverse') return 'forward';
    const isProbe = !ctx.get('seen') && (packet.protocol === Protocol.tcp || packet.protocol === Protocol.udp);
    ctx.put('seen', true);
    ctx.share(packet.srcIp, isProbe ? ctx.flow.dstPort : 0);
    return 'forward';
  },
  processShared(port: number, ctx) {
    const { ports, window, block } = ctx.config;
    if (ctx.nowUs < (ctx.get('blockedUntilUs') ?? 0)) return 'drop';
    if (port === 0) return 'forward';
    const earlier: [port: number, atUs: number][] = ctx.get('tried') ?? [];
    const others = earlier.filter(([other, atUs]) => other !== port && atUs > ctx.nowUs - window);
    if (others.length < ports) {
      ctx.put('tried', [...others, [port, ctx.nowUs]]);
      return 'forward';
    }
    ctx.delete('tried');
    ctx.put('blockedUntilUs', ctx.nowUs + block);
    ctx.emit({ scanner: ctx.key });
    return 'drop';
  },
  sharedTimeout: ({ window, block }) => Math.max(window, block),
});
