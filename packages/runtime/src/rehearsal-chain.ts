import { defineNf } from './api.ts';
import { Chain } from './chain.ts';
import { rewrite } from './rewrite.ts';

/** 203.0.113.1, which is kept for documentation. */
const PUBLIC_ADDRESS: number = 0xcb00_7101;

/**
 * A chain for rehearsals, so that a user's NF sees no made-up packet. It does what most do: it translates a flow,
 * rewrites its packets and counts them. With a single NF, V8 would optimize the chain for that one.
 */
export function rehearsalChain(): Chain {
  const translating = defineNf({
    name: 'translating',
    readsPayload: false,
    translate: (key) => ({ ...key, srcAddress: PUBLIC_ADDRESS }),
    processPacket(packet, ctx) {
      if (packet.ipVersion === 4 && packet.dstAddress === PUBLIC_ADDRESS && ctx.translated === undefined) return 'drop';
      rewrite(packet, ctx);
      return 'forward';
    },
  });
  const counting = defineNf({
    name: 'counting',
    readsPayload: false,
    processPacket(_packet, ctx) {
      ctx.put('packets', Number(ctx.get('packets') ?? 0) + 1);
      return 'forward';
    },
  });
  const links = [translating, counting].map((nf) => ({ name: nf.name, nf, options: {} }));
  return new Chain(links, { seed: 0, maxStateBytes: 1024 });
}
