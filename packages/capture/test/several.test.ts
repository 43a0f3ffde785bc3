import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseCapture } from '../src/index.ts';
import { commonFormat, Joiner, sourceOf } from '../src/internal.ts';
import { CaptureReader } from '../src/reader.ts';
import { builder, cut, drain, framesOf, join } from './files.ts';

const le = builder(true);
const data = Buffer.from('seven b');
const outputOf = (batches: ReturnType<typeof parseCapture>) => join(...batches.map((batch) => batch.output()));
const packetsOf = (frames: ReturnType<typeof framesOf>) =>
  frames.map(({ data, wire, linkType, epochUs, timeUs }) => ({
    data,
    wire,
    linkType,
    timeNs: BigInt(epochUs) * 1000n + BigInt(Math.round(timeUs * 1000)),
  }));
const read = (bytes: Uint8Array) => packetsOf(framesOf(parseCapture(bytes)));

const captures = fc
  .record({
    b: fc.boolean().map(builder),
    magic: fc.constantFrom(0xa1b2c3d4, 0xa1b23c4d, 0xa1b2cd34, undefined),
    linkType: fc.constantFrom(1, 1, 1, 101),
    snap: fc.constantFrom(96, 65_535),
    packets: fc.array(fc.tuple(fc.nat(999), fc.nat(999_999), fc.uint8Array({ maxLength: 40 })), { maxLength: 4 }),
  })
  .map(({ b, magic, linkType, snap, packets }) => {
    if (magic === undefined) {
      const blocks = packets.map(([s, us, frame]) => b.enhanced(0, BigInt((4e9 + s) * 1e6 + us), frame));
      return join(b.section(), b.interface({ linkType }), ...blocks);
    }
    const extra = magic === 0xa1b2cd34 ? 8 : 0;
    const records = packets.map(([s, ticks, frame]) => b.record(4e9 + s, ticks, frame, { extra }));
    return join(b.header({ magic, linkType, snap }), ...records);
  });
const lists = fc.array(captures, { minLength: 1, maxLength: 4 });

describe('concatenated captures', () => {
  it('give the packets of each and no other, however they are chunked', async () => {
    await fc.assert(
      fc.asyncProperty(lists, fc.integer({ min: 1, max: 300 }), async (files, size) => {
        const { frames, error } = await drain(sourceOf('x', cut(join(...files), [size])));
        expect(error).toBeUndefined();
        expect(packetsOf(frames)).toEqual(files.flatMap(read));
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it('are joined into one format that loses nothing', () => {
    function batchesOf(bytes: Uint8Array) {
      const reader = new CaptureReader();
      reader.write(bytes);
      const batches = [];
      for (let batch = reader.poll(); batch; batch = reader.poll()) batches.push(batch);
      return batches;
    }
    fc.assert(
      fc.property(lists, (files) => {
        const batches = batchesOf(join(...files));
        const joiner = new Joiner(batches.map(({ format }) => format).reduce(commonFormat));
        const output = join(...batches.flatMap((batch) => joiner.join(batch)));
        expect(read(output)).toEqual(files.flatMap(read));
        expect(batchesOf(output)).toHaveLength(1);
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it('come out with one header when theirs agree', () => {
    const record = le.record(1, 1, data);
    const input = join(le.header(), le.header(), record, le.header(), record);
    expect(outputOf(parseCapture(input))).toEqual(join(le.header(), record, record));
  });

  it('are not seen in a packet of January 2011 whose time reads as a file header', () => {
    expect(read(join(le.header(), le.record(0x4d3cb2a1, 0x0200, data)))).toMatchObject([{ data }]);
  });
});

it.each([true, false])('a changed packet loses its hashes and nothing else (little-endian: %s)', (littleEndian) => {
  const b = builder(littleEndian);
  const hash = b.option(3, Buffer.of(2, 1, 2, 3, 4));
  const others = [b.option(1, Buffer.from('a comment')), b.option(0, Buffer.alloc(0))];
  const hashed = b.block(6, b.u32(0), b.timed(1n, data), hash, others[0], hash, others[1]);
  const start = join(b.section(), b.interface());
  const [batch] = parseCapture(join(start, hashed, hashed, hashed, hashed));
  batch.omitted[1] = 1;
  for (const index of [0, 1, 3]) batch.bytes[batch.offsets[index]] = 0x53;
  const changed = b.block(6, b.u32(0), b.timed(1n, Buffer.from('Seven b')), ...others);
  expect(outputOf([batch])).toEqual(join(start, changed, hashed, changed));
});
