import { PacketFlag } from '@snf/flows';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { checkNf, NfSetupError, Outcome } from '../src/internal.ts';
import { chainOf, nf, openFlow } from './flow.ts';

const dataOf = (chain) =>
  chain.events
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line).data);
const raise = (thrown) => () => {
  throw thrown;
};

describe('a chain', () => {
  it('runs in order, and backwards for a returning packet', () => {
    const chain = chainOf(['a', 'b'].map((name) => nf((_, { emit, direction }) => emit(name + direction), { name })));
    openFlow().send(chain);
    expect(dataOf(chain)).toEqual(['aforward', 'bforward']);
    openFlow().send(chain, PacketFlag.returning | PacketFlag.reverse);
    expect(dataOf(chain)).toEqual(['breverse', 'areverse']);
  });

  it('stops at a drop, and keeps its state and events', () => {
    const flow = openFlow();
    const dropper = nf((_, ctx) => ctx.put('n', 1) ?? ctx.emit('bye') ?? 'drop');
    const chain = chainOf([dropper, nf(raise('unreached'), { name: 'next' })]);
    expect(flow.send(chain)).toBe(Outcome.drop);
    expect([chain.ran, dataOf(chain), flow.read('n')]).toEqual([1, ['bye'], 1]);
  });

  it.each([
    [() => raise(new Error('boom'))(), /^bad failed on packet 1: boom\n +at .*chain\.test\.ts[^\n]*$/],
    [raise('text'), /: text$/],
    [raise(null), /it threw null$/],
    [raise(Object.create(null)), /it threw an object$/],
    [() => 'pass', /must return 'forward', 'drop' or 'reject', not "pass"$/],
    [async () => raise('late')(), /returned a promise; it must not be async$/],
  ])('undoes the packet when an NF fails (%#)', (bad, message) => {
    const chain = chainOf([nf((_, ctx) => ctx.put('n', 1) ?? ctx.emit(1)), nf(bad, { name: 'bad' })]);
    expect(openFlow().send(chain)).toBe(Outcome.error);
    expect(chain).toMatchObject({ ran: 2, nextStateLength: -1, events: '', error: expect.stringMatching(message) });
  });

  it('blames a bad change in place on the NF that made it', () => {
    const spoil = nf((_, ctx) => ctx.put('v', []) ?? void ctx.get('v').push(new Set()));
    const chain = chainOf([spoil, nf(() => 'forward', { name: 'next' })]);
    openFlow().send(chain);
    expect(chain).toMatchObject({ ran: 1, error: expect.stringMatching(/^test failed.*v\[0\] is an instance of Set/) });
  });

  it('hides the payload from an NF that said it reads none', () => {
    const read = (packet) => void packet.payload;
    const chain = chainOf([nf(read), nf(read, { name: 'blind', readsPayload: false })]);
    openFlow().send(chain);
    expect(chain.error).toMatch(/^blind failed.*readsPayload: false\n[^\n]*chain\.test\.ts/);
  });

  it('ends a flow in every NF, though one fails', () => {
    const flow = openFlow();
    const chain = chainOf([
      nf(() => 'forward', { name: 'bad', endFlow: (ctx) => ctx.emit('undone') ?? raise('boom')() }),
      nf((_, ctx) => ctx.put('n', 7), { endFlow: (ctx, reason) => ctx.emit([reason, ctx.get('n'), ctx.flow]) }),
    ]);
    flow.send(chain);
    expect(flow.end(chain)).toBe(Outcome.error);
    expect(chain.error).toBe('bad failed on packet 1: in endFlow: boom');
    expect(dataOf(chain)).toEqual([['idle', 7, expect.objectContaining({ srcPort: 1000, dstPort: 53 })]]);
  });

  it('draws numbers that depend on the seed, the packet, the NF and the call alone', () => {
    const draw = (ctx) => ctx.emit([ctx.random(), ctx.random()]);
    const sample = (seed, srcPort) => {
      const nfs = ['a', 'b'].map((name) => nf((_, ctx) => draw(ctx), { name, endFlow: draw }));
      const chain = chainOf(nfs, { seed });
      const flow = openFlow(srcPort);
      const packets = Array.from({ length: 500 }, () => [flow.send(chain), dataOf(chain)][1]).flat(2);
      flow.end(chain);
      return { packets, end: dataOf(chain).flat() };
    };
    const [one, otherFlow, otherSeed] = [sample(1, 1), sample(1, 2), sample(2, 1)];
    expect(otherFlow.packets).toEqual(one.packets);
    expect(new Set([...one.packets, ...otherSeed.packets, ...one.end, ...otherFlow.end]).size).toBe(4008);
    expect(one.packets.every((value) => value >= 0 && value < 1)).toBe(true);
    expect(one.packets.reduce((sum, value) => sum + value) / 2000).toBeCloseTo(0.5, 1);
  });

  it('collects warnings, and names the NF whose setup fails', () => {
    expect(chainOf([nf(() => {}, { setup: (_, { warn }) => warn('odd') })]).warnings).toEqual(['test: odd']);
    expect(() => chainOf([nf(() => {}, { setup: raise('no') })])).toThrow(new NfSetupError('test', 'no'));
    expect(() => chainOf([nf(() => {}, { setup: async () => 1 })])).toThrow('must not be async');
    expect(() => chainOf([nf(() => {}), nf(() => {})])).toThrow('its name clashes');
    const pools = () => [{ addresses: [1], firstPort: 9, lastPort: 8, holder() {} }];
    expect(() => chainOf([nf(() => {}, { pools, translate() {} })])).toThrow('ports must ascend');
  });
});

describe('events', () => {
  it('agree with JSON, with bigints as decimal strings and bytes as base64', () => {
    fc.assert(
      fc.property(fc.jsonValue(), fc.bigInt(), fc.uint8Array(), (json, big, bytes) => {
        const { events } = openFlow().run((ctx) => ctx.emit({ json, big, bytes, gone: undefined }));
        const data = { json, big: String(big), bytes: Buffer.from(bytes).toString('base64') };
        expect(events).toBe(`${JSON.stringify({ nf: 'test', packet: 1, data })}\n`);
      }),
    );
  });

  it('are bounded in bytes per packet', () => {
    const emitTwice = (text) => openFlow().run((ctx) => [ctx.emit(text), ctx.emit(text)]).error;
    expect(emitTwice('e'.repeat(400_000))).toBe('');
    expect(emitTwice('é'.repeat(400_000))).toContain('may not pass 1 MB');
  });

  it('reject what would come out empty', () => {
    expect(openFlow().run((ctx) => ctx.emit({ seen: new Map() })).error).toContain('data.seen is an instance of Map');
  });
});

describe('checkNf', () => {
  const good = nf(() => 'forward');

  it('accepts a plain object', () => expect(checkNf(good, 'my.ts')).toBe(good));

  it.each([
    [undefined, 'the default export must be an NF'],
    [{ name: 'x' }, 'processPacket must be a function'],
    [{ ...good, name: '' }, 'name must be a non-empty string'],
    [{ apiVersion: 2 }, 'it was written for apiVersion 2'],
    [{ ...good, readsPayload: 'no' }, 'readsPayload must be a boolean, not "no"'],
    [{ ...good, pools() {} }, 'pools has no effect without translate'],
    [{ ...good, options: { limit: 10 } }, 'options.limit needs a type'],
  ])('names what is wrong (%#)', (value, message) => {
    expect(() => checkNf(value, 'my.ts')).toThrow(`my.ts: ${message}`);
  });
});
