import { CLOCK_ONLY, Delta, GONE, LogType, MAX_FLOW_ID, WireError, writeDelta } from '@snf/ft/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Group } from '../src/pipeline/group.ts';
import {
  FRAME_HEADER_BYTES,
  FrameReader,
  frameBody,
  MAX_MESSAGE_BYTES,
  writeFrameHeader,
} from '../src/wire/framing.ts';
import { controlMessage, Message, MessageType } from '../src/wire/message.ts';
import { Output } from '../src/wire/output.ts';
import { Work, WorkFlag } from '../src/wire/work.ts';
import { writePackets } from '../src/wire/write-packets.ts';
import { Writer } from '../src/wire/writer.ts';

const [u8, u16, u32] = [8, 16, 32].map((bits) => fc.integer({ min: 0, max: 2 ** bits - 1 }));
const big = fc.maxSafeNat();
const flow = fc.nat(MAX_FLOW_ID - 1);
const blob = fc.uint8Array({ maxLength: 400, size: 'max' }).map((bytes) => Buffer.from(bytes).toString('hex'));
const text = fc.oneof(fc.constant(''), fc.string({ unit: 'grapheme' }));
const bytesOf = (hex) => Uint8Array.from(Buffer.from(hex, 'hex'));
const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
const hexAt = (view, at, length) => Buffer.from(view.buffer, view.byteOffset + at, length).toString('hex');
const pick = (from, shape) => Object.fromEntries(Object.keys(shape).map((key) => [key, from[key]]));
const holding = (bytes, message = new Message(MessageType.work, 0, 0)) =>
  Object.assign(message, { bytes, view: viewOf(bytes), end: bytes.length });
const edits = fc.array(fc.tuple(fc.oneof(fc.nat(60), fc.nat()), u8), { minLength: 1, maxLength: 6 });

function damaged(bytes, changes) {
  const copy = Uint8Array.from(bytes);
  for (const [at, value] of changes) copy[at % copy.length] = value;
  return copy;
}

/** Also fails if the damage was always refused, or never. */
function fuzz(inputs, read) {
  const outcomes = new Set();
  fc.assert(
    fc.property(inputs, (input) => {
      try {
        read(input);
        outcomes.add('read');
      } catch (error) {
        if (!(error instanceof WireError)) throw error;
        outcomes.add('refused');
      }
    }),
    { numRuns: 300 },
  );
  expect(outcomes.size).toBe(2);
}

const workFields = {
  ticket: u32,
  flow,
  clock: big,
  nowUs: big,
  number: big,
  wireLength: u32,
  capturedLength: fc.integer({ min: 1, max: 2 ** 32 - 1 }),
  linkType: u16,
  peer: u16,
  kind: fc.nat(5),
  tunnelDepth: fc.nat(8),
};
const outputFields = { ticket: u32, fate: u8, ran: u8, notes: u8, patchOffset: u32, events: text, error: text };
const costs = fc.option(
  fc.record({ calls: fc.integer({ min: 1, max: 255 }), costsUs: fc.array(fc.float({ min: 0, noNaN: true })) }),
  { freq: 2 },
);
const [work, output, delta] = [new Work(), new Output(), new Delta()];

const codecs = {
  work: {
    records: fc
      .record({ ...workFields, flags: u8, frame: blob, binding: blob, words: fc.array(fc.integer(), { maxLength: 3 }) })
      .map((record) => ({
        ...record,
        binding: record.flags & WorkFlag.opens ? record.binding : '',
        peer: record.flags & WorkFlag.moved ? record.peer : 0,
      })),
    write(writer, { frame, binding, words, ...fields }) {
      const bindings = {
        bindingLength: () => binding.length / 2,
        writeBinding: (_, to, at) => new Uint8Array(to.buffer).set(bytesOf(binding), at),
      };
      const replicas = words.length === 0 ? undefined : { words: words.length, word: (_, index) => words[index] };
      const carried = { view: viewOf(bytesOf(`ff${frame}`)), frameAt: 1, carriedLength: frame.length / 2 };
      Object.assign(new Work(), fields, carried).write(writer, bindings, replicas);
    },
    read: (message, at, end) => work.read(message.view, at, end),
    loaded: (view) => ({
      ...pick(work, workFields),
      flags: work.flags,
      peer: work.flags & WorkFlag.moved ? work.peer : 0,
      frame: hexAt(view, work.frameAt, work.carriedLength),
      binding: work.stateLength === 0 ? '' : hexAt(view, work.stateAt + 2, work.stateLength - 2),
      words: Array.from({ length: work.replicaWords }, (_, index) => view.getInt32(work.replicasAt + index * 4, true)),
    }),
  },
  output: {
    records: fc.record({ ...outputFields, patch: blob, costs }),
    write(writer, { patch, costs, ...fields }) {
      const carried = { view: viewOf(bytesOf(`ff${patch}`)), patchAt: 1, patchLength: patch.length / 2 };
      const record: Output = Object.assign(new Output(), fields, carried);
      if (costs !== null) {
        record.setTimed(costs.calls, costs.costsUs.length);
        record.costsUs.set(costs.costsUs);
      }
      record.write(writer);
    },
    read: (message, at, end) => output.read(message, at, end),
    loaded: (view) => ({
      ...pick(output, outputFields),
      patch: hexAt(view, output.patchAt, output.patchLength),
      costs:
        output.timedCalls === 0
          ? null
          : { calls: output.timedCalls, costsUs: [...output.costsUs.subarray(0, output.nfs)] },
    }),
  },
  delta: {
    records: fc.record({ flow, clock: big, state: fc.oneof(blob, fc.constantFrom(GONE, CLOCK_ONLY)) }),
    write(writer, { flow, clock, state }) {
      const at = writeDelta(writer, flow, clock, typeof state === 'string' ? state.length / 2 : state);
      if (typeof state === 'string') writer.bytes.set(bytesOf(state), at);
    },
    read: (message, at, end) => delta.read(message.view, at, end),
    loaded: (view) => ({
      flow: delta.flow,
      clock: delta.clock,
      state: delta.length < 0 ? delta.length : hexAt(view, delta.stateAt, delta.length),
    }),
  },
};

describe.each(Object.entries(codecs))('%s records', (_, { records, write, read, loaded }) => {
  function written(all, writer = new Writer()) {
    for (const record of all) write(writer, record);
    return writer.take(MessageType.work, 0, 0);
  }

  function readAll(message) {
    const all = [];
    for (let at = message.start; at < message.end; ) {
      const next = read(message, at, message.end);
      expect(next > at && next <= message.end).toBe(true);
      all.push(loaded(message.view));
      at = next;
    }
    return all;
  }

  it('come back as written, also after the writer has moved on', () => {
    fc.assert(
      fc.property(fc.array(fc.array(records), { maxLength: 4 }), (batches) => {
        const writer = new Writer();
        expect(batches.map((batch) => written(batch, writer)).map(readAll)).toEqual(batches);
      }),
      { numRuns: 40 },
    );
  });

  it('are refused when cut short', () => {
    fc.assert(
      fc.property(records, fc.nat(), (record, cut) => {
        const message = written([record]);
        expect(() => read(message, 0, cut % message.end)).toThrow(WireError);
      }),
    );
  });

  it('throw only WireError when damaged', () => {
    fuzz(fc.tuple(records, edits), ([record, changes]) =>
      readAll(holding(damaged(frameBody(written([record])), changes))),
    );
  });
});

describe('a frame reader', () => {
  const types = fc.constantFrom(
    ...Object.values({ ...MessageType, ...LogType }).filter((type) => Number(type) > MessageType.control),
  );
  const messages = fc.oneof(
    fc.tuple(text, u16, big).map(([note, lane, epoch]) => controlMessage({ kind: 'host', note }, lane, epoch)),
    fc
      .tuple(types, u16, big, big, big, fc.oneof(fc.constant(''), blob))
      .map(([type, lane, epoch, sequence, mark, body]) =>
        Object.assign(holding(bytesOf(body), new Message(type, lane, epoch)), { sequence, mark }),
      ),
  );
  const chunkSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 2000 })), {
    minLength: 1,
  });
  const contents = ({ type, lane, epoch, sequence, mark, control, view, start, end }) => [
    type,
    lane,
    epoch,
    sequence,
    mark,
    control ?? hexAt(view, start, end - start),
  ];

  function framed(message, length = frameBody(message).length) {
    const header = new Uint8Array(FRAME_HEADER_BYTES);
    writeFrameHeader(viewOf(header), 0, message, length);
    return Buffer.concat([header, frameBody(message)]);
  }

  function receive(stream, sizes = [stream.length]) {
    const reader = new FrameReader((sizeBytes) => Buffer.allocUnsafe(sizeBytes));
    const received = [];
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      const end = at + sizes[turn % sizes.length];
      const chunk = Buffer.concat([stream.subarray(at, end), Buffer.alloc(3)]);
      reader.push(chunk, chunk.length - 3, (message) => received.push(message));
      chunk.fill(0xff);
      at = end;
    }
    return received.map(contents);
  }

  it('delivers messages that are larger than a slab, or lie across its end', () => {
    const sizes = fc.array(fc.oneof(fc.nat(40_000), fc.integer({ min: 16_280, max: 16_390 })), { maxLength: 5 });
    fc.assert(
      fc.property(sizes, fc.array(fc.integer({ min: 500, max: 70_000 }), { minLength: 1 }), (bodies, chunking) => {
        const sent = bodies.map((size) => holding(Uint8Array.from({ length: size }, (_, at) => (at + size) % 251)));
        const stream = Buffer.concat(sent.map((message) => framed(message)));
        expect(receive(stream, chunking)).toEqual(sent.map(contents));
      }),
      { numRuns: 25 },
    );
  });

  it('delivers the same messages under any chunking', () => {
    fc.assert(
      fc.property(fc.array(messages), chunkSizes, (sent, sizes) => {
        const stream = Buffer.concat(sent.map((message) => framed(message)));
        for (const chunking of [sizes, [1]]) expect(receive(stream, chunking)).toEqual(sent.map(contents));
      }),
    );
  });

  it('throws only WireError on a damaged stream', () => {
    fuzz(fc.tuple(fc.array(messages, { minLength: 1, maxLength: 3 }), edits, chunkSizes), ([sent, changes, sizes]) =>
      receive(damaged(Buffer.concat(sent.map((message) => framed(message))), changes), sizes),
    );
  });

  it.each(['', 'null', '7', '{', '{"kind":1}'])('refuses %j as a control message', (body) => {
    const message = holding(Buffer.from(body), new Message(MessageType.control, 0, 0));
    expect(() => receive(framed(message))).toThrow(WireError);
  });

  it('names an unknown type and an oversized message', () => {
    expect(() => receive(framed(new Message(999, 0, 0)))).toThrow('unknown message type 999');
    expect(() => receive(framed(new Message(MessageType.work, 0, 0), MAX_MESSAGE_BYTES + 1))).toThrow('over the limit');
  });
});

it("a group's packets are written as each would be alone", () => {
  const packet = fc.record({
    ...workFields,
    flags: fc.nat(7),
    frame: blob,
    isTaken: fc.boolean(),
    timeUs: fc.double({ min: 0, max: 1e12, noNaN: true }),
  });
  fc.assert(
    fc.property(fc.array(packet, { maxLength: 20 }), (packets) => {
      const column = (name) => packets.map((each) => each[name]);
      const lengths = packets.map(({ frame }) => frame.length / 2);
      const group = new Group();
      group.epochUs = 1e15;
      group.batch = {
        view: viewOf(bytesOf(column('frame').join(''))),
        offsets: lengths.map((_, index) => lengths.slice(0, index).reduce((sum, length) => sum + length, 0)),
        capturedLengths: column('capturedLength'),
        linkTypes: column('linkType'),
      };
      group.indexes.set([...packets.keys()]);
      group.carriedLengths.set(lengths);
      const sources = { tickets: 'ticket', flows: 'flow', flags: 'flags', depths: 'tunnelDepth', numbers: 'number' };
      for (const [to, from] of Object.entries({ ...sources, wireLengths: 'wireLength', flowTimesUs: 'timeUs' })) {
        group[to].set(column(from));
      }
      const members = Uint8Array.from([...packets.keys()].filter((member) => packets[member].isTaken));
      const clocks = Float64Array.from(members, (member) => packets[member].clock);
      const lot = { count: members.length, members, clocks, recordAts: new Int32Array(members.length) };
      const [together, alone] = [new Writer(), new Writer()];
      writePackets(together, group, lot);
      for (const [place, member] of members.entries()) {
        const before = alone.length;
        Object.assign(group.load(member, new Work()), { clock: clocks[place] }).write(alone, undefined, undefined);
        expect(lot.recordAts[place]).toBe(before);
      }
      expect(hexAt(together.view, 0, together.length)).toBe(hexAt(alone.view, 0, alone.length));
    }),
    { numRuns: 50 },
  );
});
