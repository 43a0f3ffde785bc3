import { buildIpPacket, LinkType, TcpFlag } from '@snf/packet';
import { Segment } from '@snf/packet/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Batch, BatchPool, Inbox } from '../src/batch.ts';
import { piecesOf } from '../src/tun/pieces.ts';
import { TunReader } from '../src/tun/reader.ts';
import { MAX_HEAD_BYTES, Run } from '../src/tun/run.ts';
import { askToCut, finishPacket, stepBytesOf, Vnet } from '../src/tun/vnet.ts';

const STEP = 1001;
const { ack, cwr, fin, psh } = TcpFlag;
const payload = Uint8Array.from({ length: 3500 }, (_, at) => at * 7 + (at >> 8));
const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer);
const framesOf = ({ bytes, offsets, capturedLengths, count }) =>
  Array.from({ length: count }, (_, i) => bytes.slice(offsets[i], offsets[i] + capturedLengths[i]));

describe.each([
  { src: '10.0.0.1', dst: '192.0.2.1', ipId: 65_534 },
  { src: '2001:db8::1', dst: '2001:db8::2' },
])('from $src', (ends) => {
  const fields = { ...ends, protocol: 'tcp', srcPort: 1, dstPort: 2, tcpSeq: 2 ** 32 - 1500, payload } as const;
  const wire = (...flags: number[]) =>
    flags.map((tcpFlags, index) =>
      buildIpPacket({
        ...fields,
        ...(ends.ipId && { ipId: (ends.ipId + index) & 0xffff }),
        tcpFlags,
        tcpSeq: (fields.tcpSeq + index * STEP) >>> 0,
        payload: payload.subarray(index * STEP, (index + 1) * STEP),
      }),
    );

  function offloaded(tcpFlags: number, step = STEP) {
    const bytes = Uint8Array.from([...new Uint8Array(Vnet.bytes), ...buildIpPacket({ ...fields, tcpFlags })]);
    askToCut(viewOf(bytes), 0, bytes.length - Vnet.bytes, step);
    return bytes;
  }

  function read(framed: Uint8Array, keepsWhole: boolean) {
    const batches = [];
    const queue = [framed];
    const libc = {
      errno: () => 11,
      read: (_, into) => (queue.length === 0 ? -1 : (into.set(queue.pop()) ?? framed.length)),
    };
    new TunReader(libc, 0, Vnet.bytes, new Inbox({ receive: (batch) => batches.push(batch) }, Vnet.bytes)).read(
      keepsWhole,
    );
    return batches;
  }

  it('finishes a checksum that was left to the card', () => {
    const bytes = offloaded(ack);
    finishPacket(viewOf(bytes), 0, bytes.length);
    expect(bytes.slice(Vnet.bytes)).toEqual(buildIpPacket({ ...fields, tcpFlags: ack }));
  });

  it('keeps a plain segment whole, and can still cut it', () => {
    const [batch] = read(offloaded(ack | psh), true);
    const packets = wire(ack, ack, ack, ack | psh);
    expect([batch.count, batch.wirePackets[0], batch.wireLengths[0]]).toEqual([1, 4, Buffer.concat(packets).length]);
    expect(framesOf(piecesOf(batch, 0, new BatchPool()))).toEqual(packets);
  });

  it('cuts up any other segment at once', () => {
    expect(read(offloaded(ack), false).flatMap(framesOf)).toEqual(wire(ack, ack, ack, ack));
    expect(read(offloaded(ack | cwr | fin | psh), true).flatMap(framesOf)).toEqual(
      wire(ack | cwr, ack, ack, ack | fin | psh),
    );
    expect(read(offloaded(ack, 5), true).flatMap(framesOf)).toHaveLength(700);
  });

  /** The writes that the packets make, and what the kernel would make of those. */
  function write(packets: Uint8Array[]) {
    const batch = new Batch(8192);
    let at = 0;
    for (const packet of packets) {
      batch.bytes.set(packet, at);
      batch.add(at, at, at + packet.length, LinkType.raw);
      at += packet.length;
    }
    const writes = [];
    const run = new Run();
    for (let first = 0; first < packets.length; first += writes.at(-1).length) {
      if (run.start(batch, first)) while (first + run.count < packets.length && run.extend(batch, first + run.count));
      writes.push(run.count < 2 ? [packets[first]] : cutAgain(run, batch, packets.slice(first, first + run.count)));
    }
    return writes;
  }

  function cutAgain(run: Run, batch: Batch, packets: Uint8Array[]) {
    const head = new Uint8Array(MAX_HEAD_BYTES);
    const parts = [
      head.subarray(0, run.writeHead(batch, viewOf(head))),
      ...packets.map((p) => p.subarray(run.headerBytes)),
    ];
    const bytes = Uint8Array.from(Buffer.concat(parts));
    const segment = new Segment();
    expect(segment.parse(bytes, viewOf(bytes), Vnet.bytes, bytes.length - Vnet.bytes)).toBe(true);
    const step = stepBytesOf(viewOf(bytes), 0);
    return Array.from({ length: segment.packets(step) }, (_, index) => {
      const piece = new Uint8Array(2000);
      return piece.slice(0, segment.cut(step, index, piece, viewOf(piece), 0));
    });
  }

  it('joins packets only where the kernel would cut them into the same again', () => {
    expect(write(wire(ack, ack, ack, ack | psh))).toEqual([wire(ack, ack, ack, ack | psh)]);
    expect(write(wire(ack, ack | psh, ack, ack | fin)).map(({ length }) => length)).toEqual([2, 1, 1]);
    const tcpAt = ends.ipId ? 20 : 40;
    fc.assert(
      fc.property(fc.nat(3), fc.nat(tcpAt + 22), fc.nat(7), fc.boolean(), (victim, at, bit, isMended) => {
        const packets = wire(ack, ack, ack, ack | psh);
        const view = viewOf(packets[victim]);
        const before = view.getUint16(at & ~1);
        packets[victim][at] ^= 1 << bit;
        // A packet that only differs, beside one that is broken.
        const covering = [...(ends.ipId && at < 20 ? [10] : []), ...(at >= (ends.ipId ? 12 : 8) ? [tcpAt + 16] : [])];
        for (const sumAt of isMended ? covering : []) {
          view.setUint16(sumAt, (view.getUint16(sumAt) + before + 0xffff - view.getUint16(at & ~1)) % 0xffff);
        }
        expect(Buffer.concat(write(packets).flat()).equals(Buffer.concat(packets))).toBe(true);
      }),
      { seed: 20, numRuns: 500 },
    );
  });
});
