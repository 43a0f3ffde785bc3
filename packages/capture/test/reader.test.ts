import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CaptureError, parseCapture, writePcap } from '../src/index.ts';
import { sourceOf } from '../src/internal.ts';
import { builder, cut, drain, framesOf, join, readIndependently } from './files.ts';

const le = builder(true);
const be = builder(false);
const data = Buffer.from('seven b');
const read = (...parts: Uint8Array[]) => framesOf(parseCapture(join(...parts)));
const outputOf = (bytes: Uint8Array) => join(...parseCapture(bytes).map((batch) => batch.output()));

describe.each([
  ['little-endian', le],
  ['big-endian', be],
])('%s', (_, b) => {
  it.each([
    ['microsecond', 0xa1b2c3d4, 0, 1500, [0, -999_999]],
    ['nanosecond', 0xa1b23c4d, 0, 1, [0.5, -999_999.499]],
    ['modified', 0xa1b2cd34, 8, 1500, [0, -999_999]],
  ])('reads %s pcap, with FCS bits and time that runs backwards', (_, magic, extra, epochFractionUs, times) => {
    const frames = read(
      b.header({ magic, linkType: 0x24000001 }),
      b.record(4e9, 1500, data, { extra, wire: 100 }),
      b.record(4e9 - 1, 1501, data, { extra, wire: 2 }),
    );
    const common = { data, linkType: 1, epochUs: 4e15 + epochFractionUs };
    expect(frames).toEqual([
      { ...common, wire: 100, timeUs: times[0] },
      { ...common, wire: 7, timeUs: expect.closeTo(times[1], 6) },
    ]);
  });

  it('reads the swapped lengths of old pcap versions', () => {
    const record = join(b.u32(1), b.u32(0), b.u32(100), b.u32(7), data);
    expect(read(b.header({ minor: 2 }), record)).toMatchObject([{ data, wire: 100 }]);
  });

  it('reads every kind of pcapng packet block', () => {
    const frames = read(
      b.section(),
      b.interface({ snap: 7 }),
      b.interface({ linkType: 101, resolution: 0x8a, offset: -1 }),
      b.simple(data, 50),
      b.enhanced(0, 5_000_000n, data),
      b.obsolete(1, 7n * 1024n + 1n, data),
      b.simple(data),
    );
    expect(frames).toEqual([
      { data, wire: 50, linkType: 1, epochUs: 5e6, timeUs: 0 },
      { data, wire: 7, linkType: 1, epochUs: 5e6, timeUs: 0 },
      { data, wire: 7, linkType: 101, epochUs: 5e6, timeUs: 1_000_976.5625 },
      { data, wire: 7, linkType: 1, epochUs: 5e6, timeUs: 1_000_976.5625 },
    ]);
  });

  it('turns a stated section length into -1', () => {
    expect(outputOf(join(b.section(40), b.interface()))).toEqual(join(b.section(), b.interface()));
  });
});

it('keeps the nanoseconds of 64-bit timestamps', () => {
  const times = fc.tuple(fc.bigInt(0n, 4n * 10n ** 18n), fc.bigInt(0n, 10n ** 14n));
  fc.assert(
    fc.property(times, ([firstNs, gapNs]) => {
      const packets = [firstNs, firstNs + gapNs].map((ticks) => le.enhanced(0, ticks, data));
      const frames = read(le.section(), le.interface({ resolution: 9 }), ...packets);
      const timesNs = frames.map(({ epochUs, timeUs }) => BigInt(epochUs) * 1000n + BigInt(Math.round(timeUs * 1000)));
      expect(timesNs).toEqual([firstNs, firstNs + gapNs]);
    }),
  );
});

/** Files as lists of records, each with its frame if it is a packet. */
const files = fc
  .tuple(fc.boolean(), fc.array(fc.uint8Array({ maxLength: 90 }), { minLength: 1, maxLength: 60, size: 'max' }))
  .map(([isPcapng, frames]): { bytes: Uint8Array; frame?: Uint8Array }[] => {
    if (!isPcapng)
      return [{ bytes: be.header() }, ...frames.map((frame, i) => ({ bytes: be.record(i, 1, frame), frame }))];
    return frames.flatMap((frame, index) => {
      const b = index % 10 < 5 ? le : be;
      const before = index % 5 === 0 ? [b.section(), b.interface()] : index % 2 ? [b.block(0xbad, frame)] : [];
      const bytes = index % 3 === 1 ? b.simple(frame) : b.enhanced(0, BigInt(index) << 31n, frame);
      return [...before.map((bytes) => ({ bytes })), { bytes, frame }];
    });
  });
const chunkings = fc.array(fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 6000 })), {
  minLength: 1,
});
const bytesOf = (records: { bytes: Uint8Array }[]) => join(...records.map(({ bytes }) => bytes));

describe('any capture', () => {
  it('gives the same frames and its own bytes, however it is chunked', async () => {
    await fc.assert(
      fc.asyncProperty(files, chunkings, async (records, sizes) => {
        const bytes = bytesOf(records);
        const { frames, output, error } = await drain(sourceOf('x', cut(bytes, sizes)));
        expect(error).toBeUndefined();
        expect(JSON.stringify(frames)).toBe(JSON.stringify(read(bytes)));
        expect(output.equals(bytes)).toBe(true);
      }),
    );
  });

  it('comes out patched and without its omitted records, through recycled batches', async () => {
    await fc.assert(
      fc.asyncProperty(files, chunkings, fc.array(fc.boolean(), { minLength: 1 }), async (records, sizes, omit) => {
        const source = sourceOf('x', cut(bytesOf(records), sizes));
        const outputs = [];
        let packet = 0;
        for (let batch = await source.read(); batch; batch = await source.read()) {
          for (let index = 0; index < batch.count; index++) {
            if (omit[packet++ % omit.length]) batch.omitted[index] = 1;
            else if (batch.capturedLengths[index] > 0) batch.bytes[batch.offsets[index]] ^= 0xff;
          }
          outputs.push(Buffer.from(batch.output()));
          batch.recycle();
          batch.recycle();
        }
        packet = 0;
        const kept = records.filter(({ frame }) => !frame || !omit[packet++ % omit.length]);
        const batches = parseCapture(join(...outputs));
        for (const { bytes, offsets, capturedLengths, count } of batches) {
          for (let index = 0; index < count; index++) if (capturedLengths[index] > 0) bytes[offsets[index]] ^= 0xff;
        }
        expect(join(...batches.map((batch) => batch.output())).equals(bytesOf(kept))).toBe(true);
      }),
    );
  });

  it('gives every whole record before a cut, then names the cut', async () => {
    await fc.assert(
      fc.asyncProperty(files, chunkings, fc.nat(), fc.nat(), async (records, sizes, which, where) => {
        const index = 1 + (which % (records.length - 1));
        const whole = bytesOf(records.slice(0, index));
        const part = records[index].bytes.subarray(0, 1 + (where % (records[index].bytes.length - 1)));
        const { output, error } = await drain(sourceOf('x', cut(join(whole, part), sizes)));
        expect(output.equals(whole)).toBe(true);
        expect(error?.message).toMatch(new RegExp(`^x: truncated: .* at byte ${whole.length} `));
      }),
    );
  });

  it('when damaged, fails only with a CaptureError, and the same one in any chunking', async () => {
    const damage = fc.array(fc.tuple(fc.oneof(fc.nat(140), fc.nat()), fc.nat(255)), { minLength: 1, maxLength: 5 });
    await fc.assert(
      fc.asyncProperty(files, chunkings, damage, async (records, sizes, changes) => {
        const bytes = bytesOf(records);
        for (const [at, value] of changes) bytes[at % bytes.length] = value;
        const whole = await drain(sourceOf('x', [bytes]));
        const chunked = await drain(sourceOf('x', cut(bytes, sizes)));
        if (whole.error) expect(whole.error).toBeInstanceOf(CaptureError);
        expect(chunked.error?.message).toBe(whole.error?.message);
        expect(chunked.output.equals(whole.output)).toBe(true);
        expect(whole.frames.every(({ timeUs, wire, data }) => Number.isFinite(timeUs) && wire >= data.length)).toBe(
          true,
        );
      }),
      { numRuns: 400 },
    );
  });
});

describe('limits and refusals', () => {
  const ng = join(le.section(), le.interface(), le.enhanced(0, 1n, data));
  const words = (...values: number[]) => join(...values.map(le.u32));

  it('accepts the largest packet and block', () => {
    const largest = Buffer.alloc(256 * 1024, 1);
    const pcap = join(le.header(), le.record(1, 1, largest), le.record(1, 1, largest), le.record(1, 1, data));
    const pcapng = join(ng, le.block(0xbad, Buffer.alloc(2 ** 24 - 12)), le.enhanced(0, 1n, largest));
    for (const bytes of [pcap, pcapng]) expect(outputOf(bytes).equals(bytes)).toBe(true);
  });

  it.each([
    [join(le.header(), le.record(1, 1, data), words(1, 1, 262_145, 0)), /packet 2 at byte 47 .* 256 KiB/],
    [join(ng, words(6, 300_000, 0, 0, 0, 262_145, 0)), new RegExp(`packet 2 at byte ${ng.length} .* 256 KiB`)],
    [join(ng, words(5, 2 ** 24 + 4, 0)), new RegExp(`after packet 1 at byte ${ng.length} .* 16 MiB`)],
    [join(ng, words(5, 0, 0)), /cannot be 0 bytes long/],
    [join(ng, words(5, 12, 16)), /lengths differ/],
    [join(ng, words(6, 32, 0, 0, 0, 4, 4)), /claims 4 bytes in a block of 32/],
    [join(ng, le.section(), le.simple(data)), /packet 2 .* interface 0/],
  ])('gives the packet before a bad record, then refuses without reading on (%#)', async (bytes, message) => {
    function* chunks() {
      yield bytes;
      throw new Error('read past the bad record');
    }
    const { frames, error } = await drain(sourceOf('x', chunks()));
    expect(frames).toHaveLength(1);
    expect(error?.message).toMatch(message);
  });

  it('gives the packets of an interface whose link type is foreign', () => {
    const frames = read(ng, le.interface({ linkType: 105 }), le.enhanced(1, 1n, data));
    expect(frames).toMatchObject([{ linkType: 1 }, { linkType: 105, data }]);
  });

  it.each([
    ['', 'is empty'],
    ['\xd4\xc3', 'truncated'],
    ['\x28\xb5\x2f\xfd\x00', 'zstd'],
    ['\xfd7zXZ\x00\x00', 'xz'],
    ['BZh91AY', 'bzip2'],
    ['PK\x03\x04', 'zip'],
    ['version https://git-lfs.github.com/spec/v1\n', 'Git LFS pointer'],
    ['<!doctype html>\r\n', 'text'],
    ['\x00\x01\x02\x03\x04', '00 01 02 03'],
    [le.header({ linkType: 105 }).toString('latin1'), '802.11'],
    [le.header({ major: 3 }).toString('latin1'), 'version 3.4'],
  ])('names what a file is instead (%#)', (start, cause) => {
    expect(() => parseCapture(Buffer.from(start, 'latin1'))).toThrow(cause);
  });
});

describe('writePcap', () => {
  it('writes what pcap-parser and our reader both read back', async () => {
    const packet = fc.record({
      data: fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes)),
      wire: fc.integer({ min: 100, max: 9000 }),
      timeUs: fc.integer({ min: 0, max: 4e15 }),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(packet), async (packets) => {
        const bytes = writePcap(packets.map(({ data, wire, timeUs }) => ({ frame: data, wireLength: wire, timeUs })));
        const ours = read(bytes).map(({ data, wire, timeUs, epochUs }) => ({ data, wire, timeUs: epochUs + timeUs }));
        expect(await readIndependently(bytes)).toEqual(packets);
        expect(ours).toEqual(packets);
      }),
    );
  });

  it('keeps fractions of a microsecond, and refuses a time that does not fit', () => {
    const frames = [0.25, 999_999.9999].map((timeUs) => ({ frame: data, timeUs }));
    expect(read(writePcap(frames, 101))).toMatchObject([{ timeUs: 0.25, linkType: 101 }, { timeUs: 1e6 }]);
    expect(() => writePcap([{ frame: data, timeUs: -1 }])).toThrow(CaptureError);
  });
});
