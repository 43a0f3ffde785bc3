import { describe, expect, it } from 'vitest';
import { oneFlow, routed } from './support/script.ts';

const external = { stateTransfer: 'external' } as const;

describe('an external store', () => {
  it('is written after half a timeout of idleness, and read when the flow moves', () => {
    const script = routed('AB', oneFlow(0, 2000), external);
    expect(script.run().violations).toEqual([]);
    script.expectStory('A runs 1', 'sent A>store states', 'sent B>store pull', 'got store>B states', 'B runs 2');
    expect(script.timeUs('sent A>store states') - script.timeUs('A runs 1')).toBeCloseTo(250);
    expect(script.timeUs('B runs 2') - script.timeUs('sent B>store pull')).toBeCloseTo(2 * 65);
    expect(script.all(/A>B|B>A/)).toEqual([]);
  });

  it('keeps a read waiting until its clock is written', () => {
    const script = routed('AAB', oneFlow(0, 2000, 2010), external);
    expect(script.run().violations).toEqual([]);
    script.expectStory('got A>store states', 'got B>store pull', 'got A>store states', 'B runs 3');
  });

  it("leaves a dead unit's state to its logger", () => {
    const script = routed('AB', oneFlow(0, 5000), external).crash('A', 'release 1');
    expect(script.run().violations).toEqual([]);
    script.expectStory('crash A', /got a1>. states/, /runs 2/);
  });
});
