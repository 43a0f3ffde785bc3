import { type Context, defineNf, formatAddress } from '@snf/runtime';

/** Emits what each direction has carried since its last record. */
function report(ctx: Context, reason: string): void {
  const { protocol, srcAddress, srcPort, dstAddress, dstPort } = ctx.flow;
  const [src, dst] = [formatAddress(srcAddress), formatAddress(dstAddress)];
  const ends = {
    forward: { src, srcPort, dst, dstPort },
    reverse: { src: dst, srcPort: dstPort, dst: src, dstPort: srcPort },
  };
  for (const direction of ['forward', 'reverse'] as const) {
    const totals = ctx.get(direction);
    if (totals !== undefined) ctx.emit({ protocol, ...ends[direction], ...totals, exportedUs: ctx.nowUs, reason });
    ctx.delete(direction);
  }
}

// One-way records, as NetFlow's. A long flow is reported at each active timeout, and not only when it ends.
export default defineNf({
  name: 'flow-exporter',
  options: { activeTimeout: { type: 'duration', default: '30s' } },
  readsPayload: false,
  processPacket(packet, ctx) {
    const { packets, bytes, firstUs } = ctx.get(ctx.direction) ?? { packets: 0, bytes: 0, firstUs: ctx.nowUs };
    ctx.put(ctx.direction, { packets: packets + 1, bytes: bytes + packet.wireLength, firstUs, lastUs: ctx.nowUs });
    return 'forward';
  },
  tickEvery: ({ activeTimeout }) => activeTimeout,
  tickFlow: (ctx) => report(ctx, 'active'),
  endFlow: (ctx, reason) => report(ctx, reason),
});
