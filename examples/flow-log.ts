import { defineNf, formatAddress } from '@snf/runtime';

// Emits one record for each flow, when it ends.
export default defineNf({
  name: 'flow-log',
  readsPayload: false,
  processPacket(packet, ctx) {
    const totals = ctx.get('totals') ?? { packets: 0, bytes: 0, firstUs: ctx.nowUs };
    totals.packets++;
    totals.bytes += packet.wireLength;
    totals.lastUs = ctx.nowUs;
    ctx.put('totals', totals);
    return 'forward';
  },
  endFlow(ctx, reason) {
    const totals = ctx.get('totals');
    // An earlier NF may have dropped all of the flow's packets.
    if (totals === undefined) return;
    const { srcAddress, dstAddress, ...rest } = ctx.flow;
    ctx.emit({ src: formatAddress(srcAddress), dst: formatAddress(dstAddress), ...rest, ...totals, reason });
  },
});
