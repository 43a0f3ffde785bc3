import { defineNf } from '@snf/runtime';

export default defineNf({
  name: 'counter',
  processPacket(_packet, ctx) {
    const packets: number = ctx.get('packets') ?? 0;
    ctx.put('packets', packets + 1);
  },
});
