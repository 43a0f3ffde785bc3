import { defineNf } from '@snf/runtime';

const neverSet: Int32Array = new Int32Array(new SharedArrayBuffer(4));

// Stands in for a lookup at a remote service: it asks nobody, and only waits as long as an answer would take.
export default defineNf({
  name: 'lookup',
  readsPayload: false,
  options: { wait: { type: 'duration', default: '2ms' } },
  setup: ({ wait }) => ({ waitMs: wait / 1000 }),
  processPacket(_packet, ctx) {
    Atomics.wait(neverSet, 0, 0, ctx.config.waitMs);
    return 'forward';
  },
});
