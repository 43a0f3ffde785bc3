import fc from 'fast-check';
import { expect, it } from 'vitest';
import { checksumsAreValid, ParseResult } from '../src/index.ts';
import { buildRejection, buildReply, PacketView } from '../src/internal.ts';
import { parse, parseHeaders, SHAPES, viewOf } from './frames.ts';

const FIELDS = `ipVersion protocol srcIp dstIp srcPort dstPort wireLength ipLength payloadLength ttl tos ipId ipFlags
  fragmentOffset isFragment tcpFlags tcpSeq tcpAck tcpWindow icmpType icmpCode icmpId icmpSeq tcpMss srcMac dstMac vlanId vlanKey hasPorts
  headerLength`.split(/\s+/);

const read = (packet) => packet && [FIELDS.map((field) => packet[field]), packet.ipOptions.join(), read(packet.quoted)];

function rewrite(packet) {
  const address = packet.ipVersion === 4 ? 0xcb007101 : 1n << 100n;
  Object.assign(packet, { srcAddress: address, dstAddress: address, ttl: 3, tos: 4 });
  Object.assign(packet, { srcPort: 1, dstPort: 2, ipId: 0x1234, tcpMss: 536 });
  if (packet.quoted) rewrite(packet.quoted);
}

const mutation = fc.tuple(
  fc.nat(130),
  fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 6, 17, 43, 44, 51, 58, 60, 33, 132, 136, 0x45, 0x46)),
);
const damagedFrame = fc
  .tuple(
    fc.nat(SHAPES.length - 1),
    fc.array(mutation, { maxLength: 6 }),
    fc.option(fc.nat(130), { freq: 2 }),
    fc.boolean(),
  )
  .map(([shape, mutations, cut, keepsWireLength]) => {
    const [linkType, whole] = SHAPES[shape];
    const frame = whole.slice(0, cut ?? whole.length);
    for (const [at, byte] of mutations) frame[at] = byte;
    return { linkType, frame, wireLength: keepsWireLength ? whole.length : frame.length };
  });

const RUNS = { numRuns: 10_000 };

// Each view ends where its frame does, so that any access past it throws.
it('gives the same fields and changes from the headers alone, and from a used view', () => {
  const used = new PacketView();
  fc.assert(
    fc.property(damagedFrame, ({ linkType, frame, wireLength }) => {
      const whole = frame.slice();
      const fresh = new PacketView();
      const result = fresh.parse(whole, viewOf(whole), 0, frame.length, wireLength, linkType);
      expect(fresh.headerLength).toBeLessThanOrEqual(frame.length);
      const headers = new Uint8Array(3 + fresh.headerLength);
      headers.set(frame.subarray(0, fresh.headerLength), 3);
      expect(used.parse(headers, viewOf(headers), 3, frame.length, wireLength, linkType, fresh.headerLength)).toBe(
        result,
      );
      if (result !== ParseResult.ip) return;
      for (const packet of [fresh, used]) {
        rewrite(packet);
        packet.finish();
      }
      const patched = frame.slice();
      patched.set(headers.subarray(3 + used.changedStart, 3 + used.changedEnd), used.changedStart);
      expect(used.changedEnd).toBeLessThanOrEqual(used.headerLength);
      expect(`${headers.subarray(0, 3)} ${patched}`).toBe(`0,0,0 ${whole}`);
      expect(JSON.stringify(read(used))).toBe(JSON.stringify(read(fresh)));
    }),
    RUNS,
  );
});

it('keeps payload access inside the frame', () => {
  fc.assert(
    fc.property(damagedFrame, ({ linkType, frame, wireLength }) => {
      const bytes = new Uint8Array(frame.length + 64);
      bytes.set(frame, 32);
      const outer = new PacketView();
      if (outer.parse(bytes, viewOf(bytes), 32, frame.length, wireLength, linkType) !== ParseResult.ip) return true;
      for (const packet of outer.quoted ? [outer.quoted, outer] : [outer]) {
        if (!packet.isFragment) packet.writePayload(0, new Uint8Array(packet.payload.length).fill(1));
        for (const part of [packet.payload, packet.ipPayload, packet.ipOptions]) part.fill(2);
      }
      try {
        outer.finish();
      } catch (error) {
        expect(error.message).toMatch(/^cannot change/);
      }
      return outer.changedEnd <= frame.length && bytes.fill(0, 32, -32).every((byte) => byte === 0);
    }),
    RUNS,
  );
});

/** What a use gives, or the message of its refusal. An error from a read out of bounds is no refusal. */
function outcomeOf(use) {
  try {
    return `${use()}`;
  } catch (error) {
    expect(error.message).toMatch(/^(cannot|setPayload|replace|an NF) /);
    return error.message;
  }
}

it('answers and resizes any packet alike from its headers alone, or says why not', () => {
  const uses = [
    (packet) => buildReply(packet, {}, 0),
    (packet) => buildReply(packet, { icmpType: 3 }, 0),
    (packet) => {
      packet.setPayload('abc');
      packet.finish();
      return packet.rebuiltFrame().bytes;
    },
    (packet) => {
      packet.ipOptions.reverse();
      packet.finish();
      return packet.bytes.subarray(packet.changedStart, packet.changedEnd);
    },
  ];
  fc.assert(
    fc.property(damagedFrame, fc.constantFrom(...uses), ({ linkType, frame }, use) => {
      const whole = parse(frame.slice(), linkType);
      if (whole.result !== ParseResult.ip) return;
      const rejection = buildRejection(whole);
      if (rejection !== undefined && parse(rejection, 101).quoted === undefined) {
        expect(checksumsAreValid(rejection, 101)).toBe(true);
      }
      whole.payloadReadable = false;
      expect(outcomeOf(() => use(parseHeaders(frame, linkType)))).toBe(outcomeOf(() => use(whole)));
    }),
    { numRuns: 2000 },
  );
});

it('takes a frame for IP exactly when its fixed IP header can be read', () => {
  fc.assert(
    fc.property(damagedFrame, ({ linkType, frame, wireLength }) => {
      const etherType = linkType === 1 && frame.length >= 14 ? viewOf(frame).getUint16(12) : 0;
      if (etherType !== 0x0800 && etherType !== 0x86dd) return true;
      const isReadable =
        etherType === 0x0800
          ? frame.length >= 34 && frame[14] >= 0x45 && frame[14] <= 0x4f
          : frame.length >= 54 && frame[14] >> 4 === 6;
      return parse(frame, linkType, wireLength).result === (isReadable ? ParseResult.ip : ParseResult.malformed);
    }),
    RUNS,
  );
});
