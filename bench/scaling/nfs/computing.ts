import { defineNf } from '@snf/runtime';

/** Each step needs the one before, so none can be skipped. */
export function churn(seed: number, steps: number): number {
  let value = seed | 0;
  for (let step = 0; step < steps; step++) value = (Math.imul(value ^ (value >>> 15), 0x2c1b3c6d) + step) | 0;
  return value;
}

export default defineNf({
  name: 'computing',
  // A fixed amount of work: a loop that watched the clock would count waiting for a core as progress.
  options: { steps: { type: 'integer', min: 1, description: 'Steps of arithmetic for each packet.' } },
  processPacket(packet, ctx) {
    const digest: number = churn((ctx.get('digest') ?? 0) + packet.wireLength, ctx.config.steps);
    ctx.put('digest', digest);
    // Stale state then shows in the output.
    packet.ipId = digest & 0xffff;
    return 'forward';
  },
});
