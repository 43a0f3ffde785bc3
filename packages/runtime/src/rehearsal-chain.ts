import { defineNf } from './api.ts';
import { Chain } from './chain.ts';
import { rewrite } from './rewrite.ts';

/**
 * A chain for rehearsals, so that a user's NF sees no made-up packet. Its one NF does what most do: it translates its
 * flow, rewrites its packets and counts them.
 */
export function rehearsalChain(): Chain {
  const nf = defineNf({
    name: 'rehearsal',
    readsPayload: false,
    translate: (key) => ({ ...key, srcAddress: key.dstAddress, srcPort: key.srcPort ^ 0x4000 }),
    processPacket(packet, ctx) {
      if (packet.ipVersion === 4 && packet.dstAddress === packet.srcAddress && !ctx.translated) return 'drop';
      ctx.put('packets', Number(ctx.get('packets') ?? 0) + 1);
      rewrite(packet, ctx);
      return 'forward';
    },
  });
  return new Chain([{ name: nf.name, nf, options: {} }], { seed: 0, maxStateBytes: 1024 });
}
