import { ewmaEstimator, timeoutDetector } from '@snf/flowlet';
import { LinkType } from '@snf/packet';
import { defineNf } from '@snf/runtime';
import { Chain } from '@snf/runtime/internal';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Pipeline } from '../src/index.ts';

const IDLE_US = 1_000_000;
const FRAME_BYTES = 50;
const FRAGMENT_FIELDS = { whole: 0, head: 0x2000, tail: 2 };

const counter = defineNf({
  name: 'counter',
  processPacket(_, context) {
    const count = (context.get('count') ?? 0) + 1;
    context.put('count', count);
    context.emit(count);
    return count % 3 === 0 ? 'drop' : 'forward';
  },
  endFlow: (context, reason) => context.emit(`${reason} after ${context.get('count')}`),
});

function frame({ kind, port }) {
  const bytes = Buffer.alloc(FRAME_BYTES);
  bytes.writeUInt16BE(kind === 'arp' ? 0x0806 : 0x0800, 12);
  bytes.set([0x45, 0, 0, 36, 0, port, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 192, 0, 2, 1], 14);
  bytes.writeUInt16BE(FRAGMENT_FIELDS[kind] ?? 0, 20);
  if (kind === 'broken') bytes[14] = 0x41;
  if (kind !== 'tail') bytes.set([4, port, 0, 53, 0, kind === 'head' ? 32 : 16], 34);
  return bytes;
}

function batchOf(packets) {
  const bytes = Uint8Array.from(Buffer.concat(packets.map(frame)));
  const count = packets.length;
  return {
    bytes,
    view: new DataView(bytes.buffer),
    count,
    offsets: Int32Array.from(packets, (_, index) => index * FRAME_BYTES),
    capturedLengths: new Int32Array(count).fill(FRAME_BYTES),
    wireLengths: new Uint32Array(count).fill(FRAME_BYTES),
    linkTypes: new Uint16Array(count).fill(LinkType.ethernet),
    timesUs: Float64Array.from(packets, (packet) => packet.timeUs),
    epochUs: 1e15,
    omitted: new Uint8Array(count),
  };
}

function start({ window = 1024, maxFlows = 1000, isLive = false, nfs = [counter], releases = true } = {}) {
  const chain = new Chain(
    nfs.map((nf) => ({ name: nf.name, nf, options: {} })),
    { seed: 1, maxStateBytes: 1000 },
  );
  const result = { omitted: [], released: [], events: '' };
  const pipeline = new Pipeline({
    chain,
    window,
    live: isLive ? { lane: 0, term: 0, firstClock: 0 } : undefined,
    settings: {
      controllers: 1,
      strategies: { detector: timeoutDetector, estimator: ewmaEstimator },
      flows: { max: maxFlows, idleTimeoutUs: IDLE_US },
      units: { capacityBps: 1e9 },
    },
    destination: {
      write: (batch) => result.omitted.push(...batch.omitted),
      release: releases ? (batch, index) => result.released.push(batch.timesUs[index]) : undefined,
      events(lines) {
        result.events += lines;
      },
    },
  });
  return { pipeline, result };
}

function run(packets, { sizes = [packets.length], ...options } = {}) {
  const { pipeline, result } = start(options);
  const left = [...packets];
  const epochs = [];
  pipeline.timeline.onEpoch = (epoch) => epochs.push(epoch);
  for (let turn = 0, batches = 0; !pipeline.isDone; turn++) {
    if (turn > 100_000) throw new Error('the pipeline is stuck');
    if (pipeline.input.needsMore && left.length === 0) pipeline.input.end();
    else if (pipeline.input.needsMore) pipeline.input.push(batchOf(left.splice(0, sizes[batches++ % sizes.length])));
    pipeline.admit(0);
  }
  return { ...result, epochs, summary: pipeline.summary('inline') };
}

const emitted = ({ events }) =>
  events
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line).data);

const traffic = fc
  .array(
    fc.record({
      kind: fc.constantFrom('whole', 'whole', 'head', 'tail', 'arp', 'broken'),
      port: fc.nat(12),
      gapUs: fc.oneof(
        { weight: 12, arbitrary: fc.integer({ min: -500, max: 50_000 }) },
        fc.constantFrom(2 * IDLE_US, 2 * IDLE_US, -5 * IDLE_US),
      ),
    }),
    { maxLength: 300, size: 'max' },
  )
  .map((packets) => {
    let timeUs = 0;
    return packets.map(({ gapUs, ...packet }) => {
      timeUs += gapUs;
      return { ...packet, timeUs };
    });
  });
const cuts = fc.array(fc.oneof(fc.nat(3), fc.nat(200))).map((sizes) => [...sizes, 1]);

it.each([1000, 4])('batches and the window do not change the result, with room for %d flows', (maxFlows) => {
  fc.assert(
    fc.property(traffic, cuts, fc.constantFrom(1, 8, 1024), (packets, sizes, window) => {
      const whole = run(packets, { maxFlows });
      expect(run(packets, { sizes, window, maxFlows })).toEqual(whole);
      const { out, dropped, refused, nfErrors } = whole.summary.packets;
      expect([out + dropped + refused, whole.omitted.length, nfErrors]).toEqual([packets.length, packets.length, 0]);
      expect(whole.omitted.filter((omitted) => !omitted)).toHaveLength(out);
    }),
    { numRuns: 40 },
  );
});

const occasional = defineNf({
  name: 'occasional',
  processPacket(_, context) {
    const count = (context.get('count') ?? 0) + 1;
    context.put('count', count);
    if (count % 5 === 0) context.emit([count, context.nowUs]);
    if (count % 11 === 0) context.count('elevenths');
    if (count % 7 === 0) return 'drop';
    if (context.random() < 0.02) throw 'unlucky';
    return 'forward';
  },
  endFlow: (context, reason) => context.emit([reason, context.get('count'), context.nowUs]),
});

// A destination that looks at each packet gets a ticket for each.
it('packets that share tickets end as those that have their own', () => {
  const denser = fc.tuple(traffic, fc.constantFrom(1, 30, 1000)).map(([packets, speed]) =>
    packets.map(({ kind, port, timeUs }, index) => ({
      kind: index % 9 === 0 ? kind : 'whole',
      port: port % 4,
      timeUs: Math.round(timeUs / speed),
    })),
  );
  fc.assert(
    fc.property(denser, cuts, fc.constantFrom(1, 8, 1024), (packets, sizes, window) => {
      const options = { sizes, window, nfs: [occasional] };
      expect(run(packets, { ...options, releases: false })).toEqual({ ...run(packets, options), released: [] });
    }),
    { numRuns: 60 },
  );
});

it('forwarded packets of known flows share tickets', () => {
  const { pipeline } = start({ nfs: [defineNf({ name: 'pass', processPacket: () => 'forward' })], releases: false });
  pipeline.input.push(batchOf(Array.from({ length: 1000 }, (_, timeUs) => ({ kind: 'whole', port: 1, timeUs }))));
  pipeline.input.end();
  pipeline.admit(0);
  expect(pipeline.tally.packets.out).toBe(1000);
  expect(pipeline.inFlight.opened).toBeLessThan(200);
});

it.each([
  [128, 1],
  [129, 2],
])('a fragment %d packets ahead of its head makes %d flow(s), however the input is cut', (distance, flows) => {
  const kinds = ['tail', ...new Array(distance - 1).fill('arp'), 'head', 'arp'];
  const packets = kinds.map((kind, timeUs) => ({ kind, port: 1, timeUs }));
  for (const size of [1, 128, 129, 1000]) expect(run(packets, { sizes: [size] }).summary.flows).toBe(flows);
});

it('an idle flow ends before the next packet, which starts afresh', () => {
  const result = run([0, 1, 2, 5 * IDLE_US].map((timeUs) => ({ kind: 'whole', port: 1, timeUs })));
  expect(emitted(result)).toEqual([
    1,
    2,
    3,
    expect.stringMatching(/^idle after 3/),
    1,
    expect.stringMatching(/after 1$/),
  ]);
  expect(result.omitted).toEqual([0, 0, 1, 0]);
});

it('a frame that claims to be IP and cannot be read is refused, unless the chain is empty', () => {
  const packets = ['broken', 'arp', 'whole'].map((kind, timeUs) => ({ kind, port: 1, timeUs }));
  expect(run(packets)).toMatchObject({
    omitted: [1, 0, 0],
    summary: { packets: { in: 3, out: 2, refused: 1, causes: { malformed: 1 } }, bypassed: { nonIp: 1, malformed: 0 } },
  });
  expect(run(packets, { nfs: [] })).toMatchObject({ omitted: [0, 0, 0], summary: { bypassed: { malformed: 1 } } });
});

/** Each packet's time names it in `released`. */
function serve(window = 1024) {
  const { pipeline, result } = start({ window, isLive: true, nfs: [] });
  function turn(nowUs, packets = []) {
    if (packets.length > 0)
      pipeline.input.push(batchOf(packets.map(([kind, port], at) => ({ kind, port, timeUs: nowUs + at }))));
    pipeline.flush(nowUs);
  }
  return { pipeline, result, turn };
}

it.each([1, 1024])('live, an early fragment waits for its head and others pass it (window %d)', (window) => {
  const { pipeline, result, turn } = serve(window);
  turn(10, [
    ['tail', 1],
    ['whole', 2],
  ]);
  turn(20, [['tail', 1]]);
  expect(result).toMatchObject({ released: [11], omitted: [] });
  turn(30, [
    ['whole', 2],
    ['head', 1],
    ['tail', 3],
    ['head', 3],
  ]);
  expect(result.released).toEqual([11, 30, 10, 20, 31, 32, 33]);
  expect(result.omitted).toHaveLength(7);
  expect(pipeline.summary('serve')).toMatchObject({ flows: 3, packets: { in: 7, out: 7 } });
});

it('live, a fragment without a head waits until its deadline, a drain, or too many others', () => {
  const { pipeline, result, turn } = serve();
  turn(0, [['tail', 1]]);
  expect(pipeline.deadlineUs).toBe(250_000);
  turn(249_999);
  expect(result.released).toEqual([]);
  turn(250_000);
  expect(result.released).toEqual([0]);
  turn(300_000, new Array(258).fill(['tail', 2]));
  expect(result.released).toEqual([0, 300_000, 300_001]);
  pipeline.input.end();
  turn(301_000);
  expect([pipeline.isDone, pipeline.tally.packets.out, result.omitted.length]).toEqual([true, 259, 259]);
});

const whole = (port, timeUs) => ({ kind: 'whole', port, timeUs });
const sharing = (members) =>
  defineNf({ name: 'sharing', processPacket: (packet, ctx) => ctx.share(`${packet.srcPort % 2}`), ...members });

it('a flow ticks on its own time up to its end, whether or not packets come', () => {
  const ticking = defineNf({
    name: 'ticking',
    tickEvery: () => 400_000,
    processPacket() {},
    tickFlow: (ctx) => ctx.emit(`${ctx.flow.srcPort % 256} at ${ctx.nowUs - 1e15}`),
    endFlow: (ctx, reason) => ctx.emit(`${ctx.flow.srcPort % 256} ${reason}`),
  });
  const result = run([whole(1, 0), whole(2, 100_000), whole(2, 500_000), whole(3, 9e6)], { nfs: [ticking] });
  const ticks = ['1 at 400000', '2 at 500000', '1 at 800000', '2 at 900000', '1 idle', '2 at 1300000', '2 idle'];
  expect(emitted(result)).toEqual([...ticks, '3 end']);
});

it('a shared key is forgotten once it has been unused for its timeout', () => {
  const processShared = (_, ctx) => {
    ctx.put('count', (ctx.get('count') ?? 0) + 1);
    ctx.emit(`${ctx.key}: ${ctx.get('count')}`);
  };
  const packets = [whole(0, 0), whole(1, 0), whole(2, 99), whole(3, 100), whole(4, 198)];
  const result = run(packets, { nfs: [sharing({ processShared, sharedTimeout: () => 100 })] });
  expect(emitted(result)).toEqual(['0: 1', '1: 1', '0: 2', '1: 1', '0: 3']);
});

it('rejections stop at 1,000 a second of packet time, and are counted', () => {
  const packets = Array.from({ length: 3000 }, (_, index) => whole(1, index * 500));
  const { summary } = run(packets, { nfs: [defineNf({ name: 'no', processPacket: () => 'reject' })] });
  expect(summary).toMatchObject({ packets: { sent: 2499, causes: { 'no.reject': 3000 } }, unsent: { rateLimit: 501 } });
});
