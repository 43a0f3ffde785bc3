import { read, tls } from '@snf/protocols';
import { defineNf } from '@snf/runtime';

// Resets TLS connections to these names and all below them, on any port, however the ClientHello is split or reordered.
export default defineNf({
  name: 'sni-filter',
  options: { names: { type: 'string', list: true, default: ['ads.example'] } },
  setup: ({ names }) => names.map((name) => `.${name.toLowerCase().replace(/\.$/, '')}`),
  processPacket(packet, ctx) {
    if (ctx.get('blocked')) return 'reject';
    for (const message of read(tls, packet, ctx)) {
      if (message.kind !== 'clientHello' || !message.sni) continue;
      const name = `.${message.sni.toLowerCase().replace(/\.$/, '')}`;
      if (!ctx.config.some((suffix) => name.endsWith(suffix))) continue;
      ctx.put('blocked', true);
      ctx.emit({ client: packet.srcIp, blocked: message.sni });
    }
    return ctx.get('blocked') ? 'reject' : 'forward';
  },
});
