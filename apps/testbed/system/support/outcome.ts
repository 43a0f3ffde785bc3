import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { snf } from '../../test/support/snf.ts';

/** Its events and verdicts change if a flow's state is ever stale, lost, or applied twice or out of order. */
export const WITNESS_NF = `
export default {
  name: 'witness',
  processPacket(packet, ctx) {
    const seen = (ctx.get('seen') ?? 0) + 1;
    let digest = ctx.get('digest') ?? 0;
    for (const byte of packet.payload) digest = (Math.imul(digest, 31) + byte) | 0;
    ctx.put('seen', seen);
    ctx.put('digest', digest);
    ctx.emit({ seen, digest, direction: ctx.direction, nowUs: ctx.nowUs, chance: ctx.random() });
    return seen % 17 === 0 ? 'drop' : 'forward';
  },
  endFlow(ctx, reason) {
    ctx.emit({ ended: reason, seen: ctx.get('seen') ?? 0, digest: ctx.get('digest') ?? 0 });
  },
};`;

export const MOVE_EVERY_PACKET = ['detector=packet', 'assigner=round-robin', 'units.min=3'].flatMap((setting) => [
  '--set',
  setting,
]);

/** The flags that make a run leave what `outcomeOf` reads, under this name. */
export function outputFlags(name: string): string[] {
  return ['-o', `${name}.pcap`, '--events', `${name}.jsonl`, '--json'];
}

/** All that must be the same in every engine, from a run that must have succeeded. */
export function outcomeOf(run: Awaited<ReturnType<typeof snf>>, folder: string, name: string) {
  expect(run.status, run.stderr).toBe(0);
  const { packets, bytes, flows, usage } = run.json();
  const hashOf = (file: string) =>
    createHash('sha256')
      .update(readFileSync(join(folder, file)))
      .digest('hex');
  return { packets, bytes, flows, usage, output: hashOf(`${name}.pcap`), events: hashOf(`${name}.jsonl`) };
}
