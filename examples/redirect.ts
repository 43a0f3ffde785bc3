import { defineNf, parseAddress, rewrite } from '@snf/runtime';

// Sends whatever goes to one port to a server of ours. Its replies seem to come from the address that was asked.
export default defineNf({
  name: 'redirect',
  options: {
    port: { type: 'integer', default: 53, min: 1, max: 65535 },
    to: { type: 'string', default: '192.0.2.53' },
  },
  readsPayload: false,
  setup: ({ port, to }) => ({ port, server: parseAddress(to) }),
  translate(key, _reservation, { port, server }) {
    const isSameIpVersion = typeof key.dstAddress === typeof server;
    return key.dstPort === port && isSameIpVersion ? { ...key, dstAddress: server } : undefined;
  },
  processPacket(packet, ctx) {
    rewrite(packet, ctx);
    return 'forward';
  },
});
