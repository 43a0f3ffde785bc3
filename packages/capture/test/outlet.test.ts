import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type CaptureBatch, parseCapture } from '../src/index.ts';
import { CaptureClock, CaptureOutlet, commonFormat, Joiner } from '../src/internal.ts';
import { CaptureReader } from '../src/reader.ts';
import { builder, cut, framesOf, join } from './files.ts';

const le = builder(true);
const START = 1_700_000_000;
const made = (bytes: Uint8Array | string, wireLength = bytes.length) => ({ bytes: Buffer.from(bytes), wireLength });
const packetsOf = (batches: CaptureBatch[]) =>
  framesOf(batches).map(({ data, wire, linkType, epochUs, timeUs }) => ({
    data,
    wire,
    linkType,
    timeUs: epochUs + Math.floor(timeUs),
  }));

function batchesOf(bytes: Uint8Array, sizes: number[]) {
  const reader = new CaptureReader();
  const batches = [];
  for (const chunk of cut(bytes, sizes)) {
    reader.write(chunk);
    for (let batch = reader.poll(); batch; batch = reader.poll()) batches.push(batch);
  }
  return batches;
}

/** Calls `each` for every packet and `end` after the last, as a pipeline would, and gives the joined output. */
function run(bytes: Uint8Array, each, { end = (_outlet) => {}, sizes = [4000] } = {}) {
  const batches = batchesOf(bytes, sizes);
  const clock = new CaptureClock();
  for (const batch of batches) clock.push(batch);
  clock.end();
  const joiner = new Joiner(batches.map(({ format }) => format).reduce(commonFormat));
  const joined = [];
  const plain = [];
  const write = (batch) => {
    outlet.follow(batch);
    joined.push(join(...joiner.join(batch)));
    plain.push(Buffer.from(batch.output()));
    batch.recycle();
  };
  const outlet = new CaptureOutlet(write);
  let number = 0;
  for (const batch of batches) {
    for (let index = 0; index < batch.count; index++) {
      each({ outlet, batch, index, number: number++, nowUs: clock.epochUs + Math.floor(batch.timesUs[index]) });
    }
    write(batch);
  }
  end(outlet);
  outlet.flush();
  expect(packetsOf(parseCapture(join(...plain)))).toEqual(packetsOf(parseCapture(join(...joined))));
  return join(...joined);
}

const data = fc.uint8Array({ minLength: 1, maxLength: 30 });
const files = fc.record({
  littleEndian: fc.boolean(),
  magic: fc.constantFrom(0xa1b2c3d4, 0xa1b23c4d, 0xa1b2cd34, undefined, undefined),
  linkType: fc.constantFrom(1, 1, 101, 0),
  resolution: fc.constantFrom(6, 9),
  offset: fc.constantFrom(0, 1000),
  packets: fc.array(
    fc.record({
      frame: data,
      id: fc.nat(1),
      isObsolete: fc.boolean(),
      isOmitted: fc.boolean(),
      instead: fc.option(data),
      after: fc.array(data, { maxLength: 2 }),
      ticks: fc.array(fc.tuple(fc.nat(), data), { maxLength: 2 }),
    }),
    { maxLength: 4 },
  ),
});

describe('made frames in a capture', () => {
  it('stand in order with their link and time, in any mix of formats, wherever batches end', () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
    const property = fc.property(fc.array(files, { minLength: 1, maxLength: 3 }), sizes, (list, chunkSizes) => {
      const packets = [];
      const parts = list.flatMap(({ littleEndian, magic, linkType, resolution, offset, packets: own }) => {
        const b = builder(littleEndian);
        const linkTypes = [linkType, magic ? linkType : 113];
        const interfaces = linkTypes.map((each) => b.interface({ linkType: each, resolution, offset }));
        const records = own.map((packet) => {
          const us = 100 * (packets.length + 1);
          packets.push({ ...packet, linkType: linkTypes[packet.id], timeUs: START * 1e6 + us });
          const extra = magic === 0xa1b2cd34 ? 8 : 0;
          if (magic) return b.record(START, magic === 0xa1b23c4d ? us * 1000 : us, packet.frame, { extra });
          const ticks = BigInt((START - offset) * 1e6 + us) * 10n ** BigInt(resolution - 6);
          return (packet.isObsolete ? b.obsolete : b.enhanced)(packet.id, ticks, packet.frame);
        });
        return [...(magic ? [b.header({ magic, linkType })] : [b.section(), ...interfaces]), ...records];
      });
      fc.pre(packets.length > 0);
      const entry = (frame, { linkType }, timeUs) => ({
        data: Buffer.from(frame),
        wire: frame.length,
        linkType,
        timeUs,
      });
      const endUs = packets.at(-1).timeUs + 7;
      const expected = packets.flatMap((packet, number) => [
        ...packet.ticks.map(([flow, frame]) => entry(frame, packets[flow % (number + 1)], packet.timeUs - 9)),
        ...(packet.isOmitted ? [] : [packet.instead ?? packet.frame])
          .concat(packet.after)
          .map((frame) => entry(frame, packet, packet.timeUs)),
      ]);
      expected.push(...packets.map((packet) => entry(packet.frame, packet, endUs)));

      const [whole, chunked] = [[4000], chunkSizes].map((sizes) => {
        const routes = [];
        function each({ outlet, batch, index, number, nowUs }) {
          const { ticks, isOmitted, instead, after } = packets[number];
          routes.push(outlet.routeOf(batch, index).slice());
          for (const [flow, frame] of ticks)
            outlet.sendOn(routes[flow % routes.length], made(frame), nowUs - 9, batch, index);
          if (instead) outlet.replace(batch, index, made(instead));
          batch.omitted[index] = Number(isOmitted);
          for (const frame of after) outlet.send(batch, index, made(frame));
        }
        function end(outlet) {
          for (const [at, route] of routes.entries())
            outlet.sendOn(route, made(packets[at].frame), endUs, undefined, 0);
        }
        return run(join(...parts), each, { end, sizes });
      });
      expect(packetsOf(parseCapture(whole))).toEqual(expected);
      expect(chunked.equals(whole)).toBe(true);
    });
    fc.assert(property, { seed: 17, numRuns: 150 });
  });

  const both = ({ outlet, batch, index }) => {
    outlet.replace(batch, index, made('a longer frame'));
    outlet.send(batch, index, made('sent'));
  };

  it.each([true, false])("keep a resized packet's block and options, but no hash (little-endian: %s)", (order) => {
    const b = builder(order);
    const head = join(b.section(), b.interface(), b.interface({ linkType: 101 }));
    const [comment, hash] = [b.option(1, Buffer.from('kept')), b.option(3, Buffer.alloc(5, 2))];
    const block = (text, ...options) => b.block(6, b.u32(1), b.timed(5n, Buffer.from(text)), ...options);
    const input = join(head, block('old', hash, comment), b.obsolete(1, 5n, Buffer.from('old')));
    const obsolete = b.obsolete(1, 5n, Buffer.from('a longer frame'));
    expect(run(input, both)).toEqual(
      join(head, block('a longer frame', comment), block('sent'), obsolete, block('sent')),
    );
  });

  it("are cut to the snap length, and keep a modified pcap's fields", () => {
    const header = le.header({ magic: 0xa1b2cd34, snap: 8 });
    const record = (text, wire = text.length) => le.record(START, 3, Buffer.from(text), { wire, extra: 8 });
    expect(run(join(header, record('old')), both)).toEqual(join(header, record('a longer', 14), record('sent')));
  });

  it('are simple blocks after a simple block, if that can tell their lengths', () => {
    const head = join(le.section(), le.interface({ snap: 8 }), le.enhanced(0, 5n, Buffer.from('first')));
    const output = run(join(head, le.simple(Buffer.from('old'))), (at) => {
      if (at.number === 0) return;
      both(at);
      at.outlet.send(at.batch, at.index, made('part', 90));
    });
    const simple = [le.simple(Buffer.from('a longer'), 14), le.simple(Buffer.from('sent'))];
    expect(output.subarray(0, -36)).toEqual(join(head, ...simple));
    expect(packetsOf(parseCapture(output)).at(-1)).toMatchObject({ data: Buffer.from('part'), wire: 90, timeUs: 5 });
  });

  it('start no section for an interface that the next file describes alike', () => {
    const packet = (id, text) => le.block(6, le.u32(id), le.timed(5n, Buffer.from(text)));
    const [ethernet, raw] = [le.interface(), le.interface({ linkType: 101 })];
    const before = join(le.section(), ethernet, raw, packet(1, 'one'), le.section(), raw, ethernet);
    let route: Uint8Array;
    const output = run(join(before, packet(1, 'two')), ({ outlet, batch, index, nowUs }) => {
      if (route) outlet.sendOn(route, made('tick'), nowUs, batch, index);
      route = outlet.routeOf(batch, index).slice();
    });
    expect(output).toEqual(join(before, packet(0, 'tick'), packet(1, 'two')));
  });

  it.each([4000, 19, 57])("bear the file's time after it starts again or strays (chunks of %i)", (size) => {
    const seconds = Array.from({ length: 120 }, (_, at) => (at === 90 ? START + 9999 : START + (at % 60)));
    const input = join(le.header(), ...seconds.map((second) => le.record(second, 0, Buffer.from('old'))));
    let [route, lastUs] = [undefined, 0];
    function each({ outlet, batch, index, number, nowUs }) {
      route ??= outlet.routeOf(batch, index).slice();
      if ([30, 61, 90].includes(number)) outlet.sendOn(route, made('tick'), lastUs + 5, batch, index);
      batch.omitted[index] = 1;
      lastUs = nowUs;
    }
    const end = (outlet) => outlet.sendOn(route, made('end'), lastUs + 5, undefined, 0);
    const times = packetsOf(parseCapture(run(input, each, { end, sizes: [size] }))).map(({ timeUs }) => timeUs);
    expect(times).toEqual([29, 0, 29, 59].map((second) => (START + second) * 1e6 + 5));
  });
});
