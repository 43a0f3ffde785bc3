import { defineNf } from '@snf/runtime';

const stamp: Buffer = Buffer.alloc(4);

/** Starts each payload with the packet's number in its flow, so that state that is stale or lost shows in replies. */
export default defineNf({
  name: 'counting',
  processPacket(packet, ctx) {
    const count: number = (ctx.get('count') ?? 0) + 1;
    ctx.put('count', count);
    stamp.writeUInt32BE(count);
    packet.writePayload(0, stamp);
    return 'forward';
  },
});
