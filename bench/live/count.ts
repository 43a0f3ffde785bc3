import { defineNf } from '@snf/runtime';

/** As a user would write it: it declares nothing, so whole packets travel to its unit. */
export default defineNf({
  name: 'count',
  processPacket(_packet, ctx) {
    ctx.put('packets', (ctx.get('packets') ?? 0) + 1);
  },
  endFlow(ctx) {
    ctx.count('packets', ctx.get('packets') ?? 0);
  },
});
