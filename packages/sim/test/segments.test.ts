import { Pipeline, Unit, workerSettings } from '@snf/core';
import { ids } from '@snf/nfs';
import { buildIpPacket, LinkType, TcpFlag } from '@snf/packet';
import { defineNf } from '@snf/runtime';
import { Chain } from '@snf/runtime/internal';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { linkOf } from '../../runtime/src/testing/link.ts';
import { Agenda } from '../src/agenda.ts';
import { Machines } from '../src/machines.ts';
import { Network } from '../src/network.ts';
import type { Node } from '../src/node.ts';
import { makeChain, makeSettings } from './support/fixtures.ts';

const HOP_US = 65;

/** What an NF may do to a packet. `n` is its place in its flow. */
const HEADER_DEEDS = {
  drop: () => 'drop',
  reject: () => 'reject',
  fail() {
    throw new Error('on purpose');
  },
  age: (packet) => void packet.ttl--,
  mark: (packet, _, n) => void Object.assign(packet, { tos: (n & 1) << 2 }),
  fixId: (packet) => void Object.assign(packet, { ipId: 7 }),
  move: (packet) => void Object.assign(packet, { dstPort: 8080 }),
  emit: (p, ctx) => ctx.emit([p.ipLength, p.wireLength, p.payloadLength, p.tcpSeq, p.tcpFlags, p.ipId, ctx.random()]),
  count: (packet, ctx) => ctx.count('bytes', packet.wireLength),
  countApart: (_, ctx, n) => ctx.count(`kind${n % 2}`),
  share: (packet, ctx) => ctx.share('all', packet.payloadLength),
  reply: (_, ctx) => ctx.reply({ payload: 'seen' }),
  resize: (packet, _, n) => packet.setPayload(new Uint8Array(n % 5 === 0 ? 2000 : n)),
};
const flip = (part, at) => (packet) => {
  packet[part][at] ^= 1;
};
const DEEDS = {
  ...HEADER_DEEDS,
  look: (packet, ctx) => ctx.emit(packet.ipPacket),
  copy: (packet, ctx) => ctx.send(packet.ipPacket),
  edit: flip('payload', 0),
  shiftSeq: flip('ipPayload', 7),
  setFin: flip('ipPayload', 13),
  widen: flip('ipPayload', 15),
  spoil: flip('ipPayload', 17),
};

const doer = (readsPayload, deeds) =>
  defineNf({
    name: 'doer',
    readsPayload,
    processPacket(packet, ctx) {
      const n = (ctx.get('n') ?? 0) + 1;
      ctx.put('n', n);
      // A failure undoes the count, so it goes by the packet.
      const isDue = ([name, every]) => (name === 'fail' ? packet.tcpSeq : n) % every === 0;
      return deeds.filter(isDue).reduce((verdict, [name]) => DEEDS[name](packet, ctx, n) ?? verdict, undefined);
    },
    processShared(bytes, ctx) {
      ctx.put('sum', (ctx.get('sum') ?? 0) + bytes);
      ctx.emit(ctx.get('sum'));
      return ctx.get('sum') % 3 === 0 ? 'drop' : 'forward';
    },
    endFlow: (ctx) => ctx.emit(ctx.get('n')),
  });

/** The plain twin of all cutting: each packet is built anew from the fields. */
function packetsOf(fields, step) {
  const { payload, tcpSeq, ipId, tcpFlags } = fields;
  return Array.from({ length: Math.ceil(payload.length / step) }, (_, index) =>
    buildIpPacket({
      ...fields,
      payload: payload.subarray(index * step, (index + 1) * step),
      tcpSeq: (tcpSeq + index * step) >>> 0,
      ...(ipId !== undefined && { ipId: (ipId + index) & 0xffff }),
      tcpFlags: (index + 1) * step < payload.length ? tcpFlags & ~TcpFlag.psh : tcpFlags,
    }),
  );
}

function batchOf(frames, steps = frames.map(() => 0), pieces = frames.map((frame) => [frame])) {
  const bytes = Uint8Array.from(Buffer.concat(frames));
  const lengthOf = (all) => all.reduce((sum, { length }) => sum + length, 0);
  return {
    bytes,
    view: new DataView(bytes.buffer),
    count: frames.length,
    offsets: Int32Array.from(frames, (_, index) => lengthOf(frames.slice(0, index))),
    capturedLengths: Int32Array.from(frames, ({ length }) => length),
    wireLengths: Uint32Array.from(pieces, lengthOf),
    wirePackets: Uint16Array.from(pieces, ({ length }) => length),
    stepBytes: Uint16Array.from(steps),
    linkTypes: new Uint16Array(frames.length).fill(LinkType.raw),
    timesUs: new Float64Array(frames.length),
    epochUs: 1e15,
    omitted: new Uint8Array(frames.length),
  };
}

/** As the kernel would cut it, by its headers as they now are. */
function wireOf({ bytes, offsets, capturedLengths, stepBytes }, index) {
  const frame = Buffer.from(bytes.subarray(offsets[index], offsets[index] + capturedLengths[index]));
  const step = stepBytes[index];
  if (step === 0) return [frame];
  const isIpv4 = frame[0] >> 4 === 4;
  const tcp = frame.subarray(isIpv4 ? 20 : 40);
  const ip = isIpv4
    ? { src: frame.subarray(12, 16).join('.'), dst: frame.subarray(16, 20).join('.'), ipId: frame.readUInt16BE(4) }
    : { src: '2001:db8::1', dst: '2001:db8::2' };
  const [ttl, tos] = isIpv4 ? [frame[8], frame[1]] : [frame[7], (frame.readUInt16BE(0) >> 4) & 0xff];
  const [srcPort, dstPort, tcpWindow] = [0, 2, 14].map((at) => tcp.readUInt16BE(at));
  const rest = { tcpSeq: tcp.readUInt32BE(4), tcpFlags: tcp[13], payload: tcp.subarray(20) };
  return packetsOf({ protocol: 'tcp', ...ip, ttl, tos, srcPort, dstPort, tcpWindow, ...rest }, step);
}

function serve(chain, batch, crashesUnit = false, earlier = []) {
  const agenda = new Agenda();
  const settings = makeSettings({ units: { max: 1 } });
  const network = new Network(agenda, { hopUs: HOP_US, capacityBps: 1e9, observers: [] });
  const options = { settings, workerSettings: workerSettings(settings, true), hopUs: HOP_US, startupUs: 0 };
  const machines = new Machines(agenda, network, { ...options, chainFor: () => chain });
  const result = { wire: [], events: '', billed: [0, 0, 0, 0] };
  const seen = { whole: 0, split: 0, recoveries: 0 };
  const put = (frame) => result.wire.push(Buffer.from(frame).toString('hex')) > 0;
  const send = (_batch, _index, { bytes }) => bytes.length <= 1500 && put(bytes);
  const destination = {
    write() {},
    events(lines) {
      result.events += lines;
    },
    release(from, index) {
      if (from.stepBytes[index] > 0) seen.whole++;
      wireOf(from, index).forEach(put);
    },
    cut(from, index) {
      seen.split++;
      return batchOf(wireOf(from, index));
    },
    bill(from, index, ran) {
      result.billed[ran] += from.wireLengths[index] + 1e6 * from.wirePackets[index];
    },
    outlet: { send, replace: send, routeOf: () => Uint8Array.of(1) },
  };
  let node: Node;
  machines.keepManager();
  machines.keep((id) => {
    const units = { send: machines.senderOf(id), completions: { pipelineUs: 3 * HOP_US } };
    const live = { lane: 0, term: 0, firstClock: 0 };
    machines.fleet.addUser(id);
    node = machines.add(
      id,
      'controller',
      id,
      new Pipeline({ settings, chain, window: 1024, live, units, destination }),
    );
    return node;
  });
  const pipeline = node.role;
  const runUntil = (isMet) => {
    while (!isMet()) {
      if (agenda.nextUs > 60e6) throw new Error('the service is stuck');
      agenda.take().happen();
    }
  };
  runUntil(() => pipeline.dispatcher.isReady);
  machines.isBooting = false;
  for (const one of earlier) {
    const released = result.wire.length;
    node.act(() => pipeline.receive(one));
    runUntil(() => result.wire.length > released);
  }
  const admitted = pipeline.tally.packets.in;
  node.act(() => pipeline.receive(batch));
  runUntil(() => pipeline.tally.packets.in > admitted);
  if (crashesUnit) machines.crash(network.nodes[pipeline.dispatcher.units[0].id]);
  node.act(() => pipeline.input.end());
  runUntil(() => pipeline.isDone);
  const { packets, bytes, counters, unsent, usage, recoveries } = pipeline.summary('sim');
  seen.recoveries = recoveries.length;
  return { seen, result: { ...result, packets, bytes, counters, unsent, usage } };
}

function compare(chainOf, segments, { isIpv6 = false, crashesUnit = false } = {}) {
  const ends = isIpv6
    ? { src: '2001:db8::1', dst: '2001:db8::2' }
    : { src: '10.0.0.1', dst: '198.18.0.1', ipId: 65_530 };
  let tcpSeq = 2 ** 32 - 300;
  const all = segments.map(({ payload, isPushed }) => {
    const tcpFlags = TcpFlag.ack | (isPushed ? TcpFlag.psh : 0);
    const fields = { ...ends, protocol: 'tcp', srcPort: 5000, dstPort: 80, tcpSeq, tcpFlags, payload };
    tcpSeq = (tcpSeq + payload.length) >>> 0;
    return fields;
  });
  const pieces = all.map((fields, index) => packetsOf(fields, segments[index].step));
  const steps = segments.map(({ step }, index) => (pieces[index].length > 1 ? step : 0));
  const whole = serve(chainOf(), batchOf(all.map(buildIpPacket), steps, pieces), crashesUnit);
  expect(whole.result).toEqual(serve(chainOf(), batchOf(pieces.flat())).result);
  return whole;
}

it('gives the same packets, events, counts and bills for segments as for their packets', () => {
  const segment = fc.record({
    payload: fc.uint8Array({ minLength: 1, maxLength: 200, size: 'max' }),
    step: fc.integer({ min: 13, max: 90 }),
    isPushed: fc.boolean(),
  });
  const scripts = fc.boolean().chain((readsPayload) => {
    const deed = fc.tuple(
      fc.constantFrom(...Object.keys(readsPayload ? DEEDS : HEADER_DEEDS)),
      fc.constantFrom(1, 1, 2, 7),
    );
    // A payload that `resize` has made is not what the others expect.
    const inOrder = (deeds) => deeds.toSorted(([a], [b]) => (a === 'resize') - (b === 'resize'));
    return fc.tuple(fc.constant(readsPayload), fc.array(deed, { maxLength: 2 }).map(inOrder));
  });
  const ways = fc.record({ isIpv6: fc.boolean(), crashesUnit: fc.boolean() });
  const total = { whole: 0, split: 0, recoveries: 0 };
  fc.assert(
    fc.property(scripts, fc.array(segment, { minLength: 1, maxLength: 4 }), ways, (script, segments, way) => {
      const { seen } = compare(() => makeChain(undefined, doer(...script)), segments, way);
      for (const key of Object.keys(total)) total[key] += seen[key];
    }),
    { seed: 20, numRuns: 120 },
  );
  expect(Math.min(...Object.values(total))).toBeGreaterThan(25);
});

it.for([true, false])('keeps a segment whole that is rewritten, counted and told of alike (payloads: %s)', (reads) => {
  const deeds = ['age', 'count', 'emit'].map((name) => [name, 1]);
  const segments = [{ payload: new Uint8Array(60_000), step: 1448, isPushed: true }];
  expect(compare(() => makeChain(undefined, doer(reads, deeds)), segments).seen).toMatchObject({ whole: 1, split: 0 });
});

it('logs what the packets of a segment changed before its NF hung on one', () => {
  const chain = makeChain(undefined, doer(false, []));
  const { process } = chain;
  let calls = 0;
  // As the watchdog does, it unwinds the whole stack.
  chain.process = (...all) => {
    if (++calls === 4) throw new Error('interrupted');
    return process.apply(chain, all);
  };
  for (const method of ['handle', 'flush'] as const) {
    const original = Unit.prototype[method];
    const spy = vi.spyOn(Unit.prototype, method).mockImplementation(function (...all) {
      try {
        original.apply(this, all);
      } catch {
        this.giveUpCall('it hung');
      }
    });
    onTestFinished(() => spy.mockRestore());
  }
  const fields = { src: '10.0.0.1', dst: '198.18.0.1', ipId: 1, protocol: 'tcp', srcPort: 5000, dstPort: 80 };
  const segment = { ...fields, tcpSeq: 1, tcpFlags: TcpFlag.ack, payload: new Uint8Array(300) };
  const packet = () => batchOf([buildIpPacket(segment)]);
  const hanging = batchOf([buildIpPacket(segment)], [100], [packetsOf(segment, 100)]);
  const { seen, result } = serve(chain, packet(), true, [packet(), hanging]);
  expect([seen.recoveries, JSON.parse(result.events).data]).toEqual([1, 4]);
});

it('lets the ids judge each packet by its own size and checksum', () => {
  const text = `alert tcp any any -> any any (msg:"size"; dsize:100; sid:1;)
    alert tcp any any -> any any (msg:"sum"; tcpv4-csum:invalid; sid:2;)
    drop tcp any any -> any any (msg:"short"; dsize:50; content:"evil"; sid:3;)`;
  const chainOf = () => new Chain([linkOf({ use: ids, rules: [text] })], { seed: 1, maxStateBytes: 1e6 });
  const segments = [{ payload: Buffer.from('evil'.padStart(350)), step: 100, isPushed: true }];
  const { events, packets } = compare(chainOf, segments).result;
  expect(Array.from(events.matchAll(/"(?:sid|signature_id)":(\d)/g), ([, sid]) => Number(sid))).toEqual([1, 1, 1, 3]);
  expect(packets).toMatchObject({ out: 3, dropped: 1 });
});
