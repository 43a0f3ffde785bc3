import { defineNf } from '@snf/runtime';

// Keeps a random share of the flows, each of them whole.
export default defineNf({
  name: 'sample',
  options: { share: { type: 'number', default: 0.1, min: 0, max: 1, description: 'The share of flows to keep.' } },
  readsPayload: false,
  processPacket(_packet, ctx) {
    if (ctx.get('kept') === undefined) ctx.put('kept', ctx.random() < ctx.config.share);
    return ctx.get('kept') ? 'forward' : 'drop';
  },
});
