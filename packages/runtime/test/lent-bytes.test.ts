import { checksumsAreValid } from '@snf/packet';
import { expect, it } from 'vitest';
import { Outcome } from '../src/internal.ts';
import { chainOf, nf, openFlow } from './flow.ts';

it.each([
  ['reply', (ctx) => ctx.reply()],
  ['send', (ctx, ip) => ctx.send(ip)],
])('%s sees right checksums over changed bytes, and later changes are still kept', (_, use) => {
  const valid = [];
  const edit = nf((packet, ctx) => {
    const ip = packet.ipPacket;
    ip[28] = 1;
    use(ctx, ip);
    valid.push(checksumsAreValid(ip, 101));
    ip[29] = 2;
  });
  const read = nf((packet) => void valid.push(checksumsAreValid(packet.ipPacket, 101)), { name: 'read' });
  expect([openFlow().send(chainOf([edit, read])), valid]).toEqual([Outcome.forward, [true, true]]);
});

it('survives an NF that throws after a change which cannot be kept', () => {
  const broken = nf((packet) => {
    packet.ipPacket[0] = 0;
    throw new Error('midway');
  });
  expect(openFlow().send(chainOf([broken]))).toBe(Outcome.error);
});

it.each(['payload', 'ipPayload', 'ipPacket'])('reads a copy of %s, as far as it fits, and lends nothing', (part) => {
  const chain = chainOf([
    nf((packet) => {
      const [roomy, tight] = [new Uint8Array(200), new Uint8Array(1)];
      const lengths = [packet.read(part, roomy), packet.read(part, tight), packet.read(part, new Uint8Array(0))];
      expect(packet.hasLent).toBe(false);
      const bytes = packet[part];
      expect(lengths).toEqual([bytes.length, bytes.length, bytes.length]);
      expect([roomy.subarray(0, bytes.length), tight]).toEqual([bytes, bytes.subarray(0, 1)]);
      expect(() => packet.read('body', roomy)).toThrow("read takes 'payload', 'ipPayload' or 'ipPacket'");
      expect(() => packet.read(part, [])).toThrow('read needs a Uint8Array to fill');
    }),
  ]);
  openFlow().send(chain);
  expect(chain.error).toBe('');
});
