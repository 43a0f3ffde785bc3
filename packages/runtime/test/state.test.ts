import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Outcome } from '../src/internal.ts';
import { decode, encode } from '../src/state/codec.ts';
import { StateReader } from '../src/state/reader.ts';
import { StateWriter } from '../src/state/writer.ts';
import { chainOf, nf, openFlow } from './flow.ts';

const text = fc.oneof(fc.string(), fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) }));
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.constant(null), fc.boolean(), fc.integer(), fc.double(), fc.bigInt(), text),
    fc.uint8Array({ size: 'medium' }),
    fc.array(tie('tree'), { maxLength: 4 }),
    fc.dictionary(text, tie('tree'), { maxKeys: 4 }),
  ),
}));

describe('flow state', () => {
  it('behaves as a map of copies, over any puts and deletes', () => {
    const step = fc.tuple(
      fc.constantFrom('a', 'b', 'ab', '', 'é', '鍵', '__proto__'),
      fc.option(tree, { nil: undefined }),
    );
    fc.assert(
      fc.property(fc.array(fc.array(step, { maxLength: 5 }), { maxLength: 6 }), (packets) => {
        const flow = openFlow();
        const model = new Map();
        for (const steps of packets) {
          const { error } = flow.run((ctx) => {
            for (const [key, value] of steps) {
              expect(ctx.get(key)).toEqual(model.get(key));
              if (value === undefined) ctx.delete(key);
              else ctx.put(key, value);
              model.set(key, value);
            }
          });
          expect(error).toBe('');
        }
        for (const [key, value] of model) expect(flow.read(key)).toEqual(value);
        flow.run((ctx) => [...model.keys()].map(ctx.delete));
        expect(flow.valueBytes()).toBe(0);
      }),
    );
  });

  it.each([false, true])('keeps counters among other values, and undoes a failed packet (in place: %s)', (inPlace) => {
    const value = fc.oneof(
      { weight: 8, arbitrary: fc.oneof(fc.nat(2), fc.integer()) },
      { weight: 8, arbitrary: fc.constantFrom(-0, 2 ** 31, 0.5, Number.NaN, -Infinity) },
      fc.constantFrom('abc', [1], undefined),
    );
    const step = fc.tuple(fc.constantFrom('a', 'b', 'c'), value);
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.array(step, { maxLength: 4 }), fc.nat(5))), (packets) => {
        const flow = openFlow();
        let model = {};
        for (const [steps, luck] of packets) {
          const next = { ...model };
          const processPacket = (_, ctx) => {
            for (const [key, value] of steps) {
              if (value === undefined) ctx.delete(key);
              else ctx.put(key, value);
              next[key] = value;
              for (const other of 'abc') expect(ctx.get(other)).toEqual(next[other]);
            }
            if (luck === 0) throw 'unlucky';
          };
          const chain = Object.assign(chainOf([nf(processPacket)]), { editsInPlace: inPlace });
          flow.send(chain);
          expect(chain.error).toMatch(luck === 0 ? /unlucky$/ : /^$/);
          if (luck > 0) model = next;
          for (const key of 'abc') expect(flow.read(key)).toEqual(model[key]);
        }
      }),
      { numRuns: 60 },
    );
  });

  it('reads saved bytes into an array of any size, and lends nothing', () => {
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 200, size: 'max' }), fc.nat(210), (bytes, room) => {
        const flow = openFlow();
        const check = (ctx, saved) => {
          const around = new Uint8Array(room + 2).fill(7);
          const expected = around.slice();
          expected.set(saved.subarray(0, room), 1);
          expect(ctx.read('a', around.subarray(1, -1))).toBe(saved.length);
          expect(around).toEqual(expected);
          around.fill(9);
        };
        const putting = flow.run((ctx) => {
          expect(ctx.read('a', new Uint8Array(1))).toBeUndefined();
          ctx.put('a', bytes);
          check(ctx, bytes);
        });
        const reading = flow.run((ctx) => check(ctx, bytes));
        const editing = flow.run((ctx) => check(ctx, ctx.get('a').fill(3)));
        expect([putting.error, reading.error, reading.nextStateLength, editing.error]).toEqual(['', '', -1, '']);
      }),
      { numRuns: 50 },
    );
  });

  it('reads and saves an array that is used again and again, whatever lengths are saved', () => {
    fc.assert(
      fc.property(
        fc.nat(300),
        fc.array(fc.option(fc.uint8Array({ maxLength: 300, size: 'max' }), { freq: 2 })),
        (room, puts) => {
          const into = new Uint8Array(room + 2).subarray(1, -1);
          let saved = new Uint8Array(0);
          let other = null;
          let round = 0;
          const processPacket = (_, ctx) => {
            const expected = into.fill(7).slice();
            expected.set(saved.subarray(0, room));
            expect([ctx.read('a', into) ?? 0, into]).toEqual([saved.length, expected]);
            into.reverse();
            saved = (other ?? into).slice();
            ctx.put('a', other ?? into);
            into.fill(9);
            if (round % 3 === 0) ctx.put('grows', 'x'.repeat(round));
            if (round++ % 4 === 0) expect(ctx.get('a')).toEqual(saved);
          };
          const flow = openFlow();
          const chain = Object.assign(chainOf([nf(processPacket)]), { editsInPlace: true });
          for (other of [null, null, ...puts, null, null]) {
            flow.send(chain);
            expect([chain.error, flow.read('a')]).toEqual(['', saved]);
          }
        },
      ),
      { numRuns: 20 },
    );
  });

  it('gives objects the same bytes and members however often their names have come, and however many others have', () => {
    const name = fc.oneof(fc.constantFrom('a', 'ab', 'abc', 'abcd', 'abcde', '', '7', '鍵', '"}', '__proto__'), text);
    const { object } = fc.letrec((tie) => ({
      object: fc
        .array(fc.tuple(name, fc.oneof({ maxDepth: 2 }, fc.double(), text, tie('object'))), { maxLength: 5 })
        .map(Object.fromEntries),
    }));
    const wide = Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`n${index}`, { index }]));
    const out = Object.assign(new StateWriter(), { limit: 1e6 });
    const plainly = (value) => {
      if (typeof value !== 'object') return encode(out, value, 0);
      out.byte(11);
      for (const [name, member] of Object.entries(value)) {
        plainly(member);
        out.text(name);
      }
      out.byte(13);
    };
    const bytesOf = (write) => {
      out.length = 0;
      write();
      return out.bytes.slice(0, out.length);
    };
    fc.assert(
      fc.property(object, (value) => {
        const bytes = bytesOf(() => plainly(value));
        const reader = Object.assign(new StateReader(), { view: new DataView(bytes.buffer) });
        for (let round = 0; round < 70; round++) {
          reader.at = 0;
          const copy = decode(reader);
          if (round % 69 !== 0) continue;
          expect([copy, reader.at]).toStrictEqual([value, bytes.length]);
          expect(bytesOf(() => encode(out, copy, 0))).toEqual(bytes);
        }
      }),
      { numRuns: 200, examples: [[wide]] },
    );
  });

  it.each([false, true])('keeps any change to a flat object, put or made in place (in place: %s)', (inPlace) => {
    const member = fc.oneof(
      { weight: 6, arbitrary: fc.integer() },
      { weight: 6, arbitrary: fc.double() },
      fc.constantFrom(0, -0, Number.NaN, true, null, 'a', 'b', 7n, undefined, [1]),
    );
    const change = fc.tuple(fc.constantFrom('n', 'bytes', 'lastSeenUs'), member, fc.constantFrom(0, 0, 1, 2, 3, 4));
    fc.assert(
      fc.property(fc.array(fc.array(change, { maxLength: 2 }), { maxLength: 30, size: 'max' }), (packets) => {
        const flow = openFlow();
        let model = { n: 1, bytes: 2, lastSeenUs: 0.5 };
        let changes = [];
        const processPacket = (_, ctx) => {
          if (ctx.get('a') === undefined) ctx.put('a', model);
          for (const [name, value, way] of changes) {
            const object = ctx.get('a');
            expect(Object.entries(object)).toEqual(Object.entries(model));
            if (value === undefined) delete object[name];
            else object[name] = value;
            model = { ...object };
            if (way > 0 && way < 4) ctx.put('a', way === 1 ? { ...object } : object);
            if (way === 3) object.n = 'too late';
            if (way > 2) ctx.put('other', `${ctx.get('other')}.`);
          }
        };
        const chain = Object.assign(chainOf([nf(processPacket)]), { editsInPlace: inPlace });
        for (changes of [[], ...packets]) {
          flow.send(chain);
          expect([chain.error, Object.entries(flow.read('a'))]).toEqual(['', Object.entries(model)]);
        }
      }),
      { numRuns: 30 },
    );
  });

  it('says why it cannot read', () => {
    const flow = openFlow();
    flow.run((ctx) => ctx.put('a', 5));
    expect(flow.run((ctx) => ctx.read('a', new Uint8Array(4))).error).toContain('it is 5, not a Uint8Array');
    expect(flow.run((ctx) => ctx.read('a', [])).error).toContain('needs a Uint8Array to fill, not an array');
  });

  it('keeps long texts, narrow or wide', () => {
    const flow = openFlow();
    const texts = ['\0\xff\x80a'.repeat(5000), `${'a'.repeat(200)}\ud800`, `\ufeff${'鍵'.repeat(97)}`];
    flow.run((ctx) => ctx.put('a', texts));
    expect(flow.read('a')).toEqual(texts);
  });

  it('keeps what JSON would lose', () => {
    const flow = openFlow();
    const odd = JSON.parse('{"z":1,"__proto__":{"x":1},"a":2}');
    const values = [-0, Number.NaN, '\ud800', 'é'.repeat(9000), -(7n ** 300n), 2n ** 63n, undefined];
    flow.run((ctx) => ctx.put('v', { odd, values, gone: undefined, buffer: Buffer.from('ab') }));
    const read = flow.read('v');
    expect(Object.keys(read)).toEqual(['odd', 'values', 'buffer']);
    expect(Object.keys(read.odd)).toEqual(['z', '__proto__', 'a']);
    expect(read.odd.x).toBeUndefined();
    expect(read.values).toStrictEqual(values);
    expect(read.buffer).toStrictEqual(Uint8Array.of(97, 98));
  });

  it('copies on put, and saves what was read and changed in place', () => {
    const flow = openFlow();
    flow.run((ctx) => {
      const value = { list: [1] };
      ctx.put('v', value);
      value.list.push(99);
      ctx.get('v').list.push(2);
    });
    expect(flow.run((ctx) => expect(ctx.get('v')).toBe(ctx.get('v'))).error).toBe('');
    flow.run((ctx) => ctx.get('v').list.push(3));
    expect(flow.read('v')).toEqual({ list: [1, 2, 3] });
  });

  it('reports no new state when the bytes are the same', () => {
    const flow = openFlow();
    expect(flow.run((ctx) => ctx.put('v', { n: Number.NaN })).nextStateLength).toBeGreaterThan(0);
    expect(flow.run((ctx) => ctx.get('v')).nextStateLength).toBe(-1);
    expect(flow.run((ctx) => ctx.put('v', { n: 0 * Infinity })).nextStateLength).toBe(-1);
    expect(flow.run((ctx) => [ctx.put('w', 1), ctx.delete('w')]).nextStateLength).toBe(-1);
  });

  it('edits a state in place only if nothing moves and no NF fails', () => {
    const flow = openFlow();
    let fails = false;
    const count = nf((_, ctx) => void ctx.put('n', (ctx.get('n') ?? 0) + 1));
    const last = nf(() => (fails ? 'neither' : 'forward'), { name: 'last' });
    const chain = Object.assign(chainOf([count, last]), { editsInPlace: true });
    const edits = [false, false, true, false].map((each) => {
      fails = each;
      flow.send(chain);
      return chain.hasEditedInPlace;
    });
    expect(edits).toEqual([false, true, false, true]);
    expect(flow.read('n')).toBe(3);
  });

  const cycle = { next: {} };
  cycle.next = { back: cycle };
  it.each([
    [{ a: [0, new Map()] }, 'v.a[1] is an instance of Map'],
    [{ 'b c': new Date(0) }, 'v["b c"] is an instance of Date'],
    [() => 1, 'v is a function'],
    [new (class Session {})(), 'v is an instance of Session'],
    [new Uint16Array(1), 'v is an instance of Uint16Array'],
    [cycle, 'v.next.back is part of a cycle'],
    [JSON.parse('['.repeat(500) + ']'.repeat(500)), 'nested more than 100 deep'],
  ])('rejects a value that it cannot keep (%#)', (value, message) => {
    const { outcome, error } = openFlow().run((ctx) => ctx.put('v', value));
    expect(outcome).toBe(Outcome.error);
    expect(error).toContain('cannot save "v"');
    expect(error).toContain(message);
    expect(error.split('\n')[1]).toContain('state.test.ts');
  });

  it('bounds the values of a flow to the byte', () => {
    const put = (ctx) => ctx.put('v', new Uint8Array(500));
    const sized = openFlow();
    sized.run(put);
    const maxStateBytes = sized.valueBytes();
    expect(openFlow().run(put, { maxStateBytes }).outcome).toBe(Outcome.forward);
    expect(openFlow().run(put, { maxStateBytes: maxStateBytes - 1 }).outcome).toBe(Outcome.stateTooLarge);
    expect(sized.run((ctx) => [ctx.emit(1), ctx.put('w', 1)], { maxStateBytes })).toMatchObject({
      outcome: Outcome.stateTooLarge,
      nextStateLength: -1,
      events: '',
    });
  });

  it('refuses a value that would expand without bound, even if the NF catches the error', () => {
    let value = [0];
    for (let i = 0; i < 60; i++) value = [value, value];
    const body = (ctx) => expect(() => ctx.put('v', value)).toThrow();
    expect(openFlow().run(body, { maxStateBytes: 5000 }).outcome).toBe(Outcome.stateTooLarge);
  });

  it('does not count values that were replaced', () => {
    const flow = openFlow();
    const body = (ctx) => {
      ctx.put('first', 'kept');
      for (let i = 0; i < 200; i++) ctx.put('v', new Uint8Array(300).fill(i));
    };
    expect(flow.run(body, { maxStateBytes: 400 }).outcome).toBe(Outcome.forward);
    expect([flow.read('first'), flow.read('v')[299]]).toEqual(['kept', 199]);
  });

  it('files values under the name of their NF, whatever its place', () => {
    const adder = (name, step) =>
      nf((_, ctx) => void [ctx.put('n', (ctx.get('n') ?? 0) + step), ctx.emit(ctx.get('n'))], { name });
    const flow = openFlow();
    flow.send(chainOf([adder('a', 1), adder('b', 10)]));
    const reordered = chainOf([adder('b', 10), adder('a', 1)]);
    flow.send(reordered);
    expect(reordered.events).toBe('{"nf":"b","packet":2,"data":20}\n{"nf":"a","packet":2,"data":2}\n');
  });
});
