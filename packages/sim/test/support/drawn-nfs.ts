import { buildIpPacket, type Context, defineNf } from '@snf/runtime';
import fc from 'fast-check';

const SEND_TO = ['198.51.100.9', 'sender'] as const;
/** What an NF does when the sum of its flow picks it. */
const deed = fc.oneof(
  fc.record({ kind: fc.constantFrom('reject', 'drop', 'reply', 'edit', 'clamp', 'flood', 'throw' as const) }),
  fc.record({ kind: fc.constant('send' as const), to: fc.constantFrom(...SEND_TO) }),
  fc.record({ kind: fc.constant('resize' as const), bytes: fc.nat(1400) }),
  fc.record({ kind: fc.constant('replace' as const), isIpv6: fc.boolean() }),
  { arbitrary: fc.record({ kind: fc.constant('share' as const), keys: fc.integer({ min: 1, max: 6 }) }), weight: 3 },
);
type Deed = typeof deed extends fc.Arbitrary<infer Value> ? Value : never;

/** An NF that answers, resizes, ticks and shares. All that it does hangs on every earlier call, so any slip shows. */
export const nfPlans = fc.record({
  deeds: fc.array(deed, { minLength: 1, maxLength: 8 }),
  readsPayload: fc.boolean(),
  tickUs: fc.constantFrom(undefined, 1000, 1700),
  sharedTimeoutUs: fc.constantFrom(300, 3600e6),
  sharedThrowsEvery: fc.constantFrom(7, 1000),
});
export type NfPlan = typeof nfPlans extends fc.Arbitrary<infer Value> ? Value : never;

function fold(ctx: Pick<Context, 'get' | 'put' | 'nowUs'>, value: number) {
  const sum = (Math.imul(ctx.get('sum') ?? 7, 0x01000193) + value + (ctx.nowUs % 1009)) >>> 4;
  ctx.put('sum', sum);
  return sum;
}

/** The deeds that need no packet. */
function act(one: Deed, sum: number, ctx: Context) {
  if (one.kind === 'throw' && sum % 3 === 0) throw new Error('drawn');
  if (one.kind === 'share') ctx.share(`key ${sum % one.keys}`, { sum });
  const dst = one.kind === 'send' && one.to === 'sender' ? ctx.flow.srcAddress : SEND_TO[0];
  const sends = one.kind === 'send' ? 1 : one.kind === 'flood' && sum % 8 === 0 ? 70 : 0;
  for (let sent = 0; sent < sends; sent++) ctx.send(buildIpPacket({ src: '192.0.2.1', dst, payload: `${sum}` }));
}

export function drawnNf(name: string, { deeds, readsPayload, tickUs, sharedTimeoutUs, sharedThrowsEvery }: NfPlan) {
  const picked = (sum: number) => deeds.filter((_, index) => ((sum >> (2 * index)) & 3) === 0);
  const withoutPacket = (ctx: Context) => {
    const sum = fold(ctx, Math.floor(ctx.random() * 100));
    ctx.emit({ sum });
    for (const one of picked(sum)) act(one, sum, ctx);
  };
  return defineNf({
    name,
    readsPayload,
    tickEvery: () => tickUs,
    sharedTimeout: () => sharedTimeoutUs,
    processPacket(packet, ctx) {
      const sum = fold(ctx, packet.ipId + packet.ipLength);
      for (const one of picked(sum)) {
        act(one, sum, ctx);
        if (one.kind === 'reject' || one.kind === 'drop') return one.kind;
        if (one.kind === 'reply') ctx.reply({ payload: `${sum} ${packet.srcMac} ${ctx.tenant}` });
        if (one.kind === 'clamp') packet.tcpMss = sum & 0xffff;
        if (one.kind === 'edit' && readsPayload) packet.payload.fill(sum, 0, 5);
        if (one.kind === 'resize' && readsPayload) packet.setPayload(new Uint8Array(one.bytes).fill(sum));
        if (one.kind !== 'replace') continue;
        const [src, dst] = one.isIpv6 ? ['2001:db8::1', '2001:db8::2'] : ['192.0.2.1', '192.0.2.2'];
        packet.replace(buildIpPacket({ src, dst, payload: `${sum}` }));
      }
    },
    tickFlow: withoutPacket,
    endFlow: withoutPacket,
    processShared(value, ctx) {
      const sum = fold(ctx, value.sum);
      ctx.emit({ key: ctx.key, sum });
      ctx.put('tail', new Uint8Array(sum % 30));
      if (sum % sharedThrowsEvery === 0) throw new Error('drawn');
      if (sum % 11 === 0) for (const key of ['sum', 'tail']) ctx.delete(key);
      return sum % 5 === 0 ? 'drop' : 'forward';
    },
  });
}
