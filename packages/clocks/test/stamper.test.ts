import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Stamper } from '../src/index.ts';

it('a stamper counts like a map, and never resumes backwards', () => {
  const resumes = fc.option(fc.oneof(fc.nat(5), fc.constant(2 ** 40)), { freq: 2 });
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom(0, 1, 255, 256, 5000), resumes), { size: 'medium' }), (script) => {
      const stamper = new Stamper();
      const twin = new Map();
      for (const [flow, resumeAt] of script) {
        const last = twin.get(flow) ?? 0;
        if (resumeAt === null) expect(stamper.stamp(flow)).toBe(last + 1);
        else stamper.resume(flow, resumeAt);
        twin.set(flow, resumeAt === null ? last + 1 : Math.max(last, resumeAt));
      }
    }),
  );
});
