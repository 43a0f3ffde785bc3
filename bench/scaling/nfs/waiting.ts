import { defineNf } from '@snf/runtime';

const WAIT_MS: number = 1;
const cell: Int32Array = new Int32Array(new SharedArrayBuffer(4));

/** Holds a unit without using a core, so a few cores show how scaling would go on many. */
export function wait(): void {
  Atomics.wait(cell, 0, 0, WAIT_MS);
}

export default defineNf({
  name: 'waiting',
  processPacket(packet, ctx) {
    wait();
    const seen: number = (ctx.get('seen') ?? 0) + 1;
    ctx.put('seen', seen);
    // Stale state then shows in the output.
    packet.ipId = seen & 0xffff;
    return 'forward';
  },
});
