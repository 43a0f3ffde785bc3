import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { buildFrame, checksumsAreValid } from '../src/index.ts';
import { fragmentFrame } from '../src/internal.ts';
import {
  errorAbout,
  hex,
  internetChecksum,
  join,
  parse,
  parseHeaders,
  specAndChange,
  V4,
  V6,
  viewOf,
  withFcs,
  withOptions,
  withTcpOptions,
} from './frames.ts';

const RUNS = { numRuns: 150 };
// Few places and values, so that one step often undoes another.
const steps = fc.array(
  fc.tuple(
    fc.constantFrom('payload', 'ipPayload', 'ipPacket', 'write', 'ttl', 'rawTtl', 'src', 'rawSrc', 'port', 'keep'),
    fc.nat(4),
    fc.constantFrom(0, 1, 255),
  ),
  { maxLength: 8 },
);

/** Takes the steps on a packet, and returns the spec that it should then have. */
function edit(frame, packet, first, list) {
  const spec = { ...first, payload: first.payload.slice() };
  const srcEnd = packet.ipVersion === 4 ? 16 : 24;
  const addressWith = (byte) => (packet.ipVersion === 4 ? 0x0a000000 + byte : (1n << 120n) + BigInt(byte));
  let held = {};
  const array = (name) => {
    held[name] ??= packet[name];
    return held[name];
  };
  for (const [kind, at, byte] of list) {
    const captured = packet.capturedEndAt - packet.payloadAt;
    if (kind === 'keep') {
      frame.keepLent();
      held = {};
    } else if (kind === 'ttl') packet.ttl = spec.ttl = byte;
    else if (kind === 'rawTtl') array('ipPacket')[packet.ipVersion === 4 ? 8 : 7] = spec.ttl = byte;
    else if (kind === 'src') packet.srcAddress = spec.src = addressWith(byte);
    else if (kind === 'rawSrc') {
      spec.src = addressWith(byte);
      const address = packet.ipVersion === 4 ? [10, 0, 0, byte] : [1, ...new Uint8Array(14), byte];
      array('ipPacket').set(address, srcEnd - address.length);
    } else if (kind === 'port') packet.srcPort = spec.srcPort = spec.icmpId = byte;
    else if (at < captured) {
      spec.payload[at] = byte;
      if (kind === 'write') packet.writePayload(at, Uint8Array.of(byte));
      else array(kind)[array(kind).length - captured + at] = byte;
    }
  }
  frame.finish();
  return spec;
}

const forAll = (check) =>
  fc.assert(
    fc.property(specAndChange, steps, ([spec], list) => check({ ...spec, ttl: 9 }, list)),
    RUNS,
  );

/** Edits a frame, and checks it and its changed range against what `wrap` makes of the edited spec. */
function expectFollows(wrap, spec, list, { wireLength, inQuote = false } = {}) {
  const original = wrap(spec);
  const bytes = original.slice();
  const frame = parse(bytes, 1, wireLength);
  const wanted = wrap(edit(frame, inQuote ? frame.quoted : frame, spec, list));
  expect(bytes).toEqual(wanted);
  original.set(bytes.subarray(frame.changedStart, frame.changedEnd), frame.changedStart);
  expect(original).toEqual(wanted);
}

describe('bytes changed in place, among setters, give the frame that is built from scratch', () => {
  it('in a whole packet', () => forAll((spec, list) => expectFollows(buildFrame, spec, list)));

  it('with an FCS', () =>
    forAll((spec, list) => expectFollows((one) => withFcs(join(buildFrame(one), new Uint8Array(20))), spec, list)));

  it('in a truncated capture', () =>
    forAll((spec, list) => {
      const { length } = buildFrame(spec);
      const cut = (one) => buildFrame(one).slice(0, length - (spec.payload.length >> 1));
      expectFollows(cut, spec, list, { wireLength: length });
    }));

  it('in a first fragment', () =>
    forAll((spec, list) => {
      const first = (one) => {
        const [fragment] = fragmentFrame(buildFrame(one), 32);
        // An IPv6 fragment's id is made from the packet's bytes.
        return fragment[20] === 44 ? fragment.fill(0, 58, 62) : fragment;
      };
      if (spec.protocol !== 'sctp') expectFollows(first, spec, list);
    }));

  it.each([Number.POSITIVE_INFINITY, 24])('in a quote of %d bytes', (bytes) =>
    forAll((spec, list) => expectFollows((one) => errorAbout(buildFrame(one), bytes), spec, list, { inQuote: true })),
  );

  it('and a wrong checksum stays as wrong', () =>
    forAll((spec, list) => {
      const corrupt = (one) => {
        const frame = buildFrame({ ...one, payload: join(one.payload, [1]) });
        return frame.fill(0x5b, -1);
      };
      const frame = parse(corrupt(spec));
      const inside = list.filter(([, at]) => at < spec.payload.length);
      const wanted = corrupt(edit(frame, frame, spec, inside));
      expect(frame.bytes).toEqual(wanted);
    }));
});

describe.each([V4, V6])('from $src', (ends) => {
  const spec = { ...ends, protocol: 'tcp' };
  const jello = buildFrame({ ...spec, payload: 'jello, world' });

  it('a caller that repairs the checksum is not repaired again', () => {
    const packet = parse(buildFrame(spec));
    const { ipPayload } = packet;
    ipPayload[20] = 0x6a;
    expect(checksumsAreValid(packet.ipPacket, 101)).toBe(true);
    ipPayload.set(jello.subarray(-16, -14), 16);
    packet.finish();
    expect(packet.bytes).toEqual(jello);
  });

  it('a caller may put a wrong checksum right, and a right one wrong', () => {
    const packet = parse(buildFrame(spec).fill(7, -16, -14));
    packet.ipPayload.set(jello.subarray(-32));
    packet.finish();
    expect(packet.bytes).toEqual(jello);
    packet.ttl = 1;
    packet.ipPayload[16] ^= 1;
    packet.finish();
    expect(checksumsAreValid(packet.bytes)).toBe(false);
  });

  it('reading changes nothing, and a write marks little', () => {
    const packet = parse(buildFrame({ ...spec, payload: new Uint8Array(3000) }));
    expect([packet.ipPacket.length > 3000, packet.hasLent]).toEqual([true, true]);
    packet.keepLent();
    expect([packet.changedEnd, packet.hasLent]).toEqual([0, false]);
    packet.payload[1] = 1;
    packet.keepLent();
    expect(packet.changedEnd - packet.changedStart).toBeLessThanOrEqual(6);
    expect(checksumsAreValid(packet.bytes)).toBe(true);
  });

  it("an ICMP error's payload is its quote", () => {
    for (const change of [
      (packet) => packet.payload.fill(0x6a, -12, -11),
      (p) => p.writePayload(p.payloadLength - 12, hex('6a')),
    ]) {
      const packet = parse(errorAbout(buildFrame(spec)));
      change(packet);
      packet.finish();
      expect(packet.bytes).toEqual(errorAbout(jello));
    }
    const packet = parse(errorAbout(buildFrame(spec)));
    packet.payload.fill(0);
    packet.finish();
    expect([packet.quoted, packet.payload.some(Boolean), checksumsAreValid(packet.bytes)]).toEqual([
      undefined,
      false,
      true,
    ]);
  });

  it('what no checksum can follow is undone, with an error', () => {
    for (const [frame, change, message] of [
      [fragmentFrame(buildFrame(spec), 24)[1], (packet) => packet.payload.fill(0), /later fragment/],
      [fragmentFrame(buildFrame({ ...ends, protocol: 'sctp' }), 16)[0], (packet) => packet.payload.fill(0), /SCTP/],
      [buildFrame(spec), (packet) => packet.ipPacket.fill(1, 2, 6), /use setPayload or replace/],
    ]) {
      const packet = parse(frame.slice());
      change(packet);
      expect(() => packet.finish()).toThrow(message);
      expect(packet.bytes).toEqual(frame);
    }
  });

  it.each(['', '01', '0101', '030307'])('tcpMss is read and set after the options "%s"', (ahead) => {
    const synWith = (mss) => withTcpOptions(ends, hex(`${ahead}0204${mss}`.padEnd(16, '0')));
    const packet = parseHeaders(synWith('05b4'));
    expect(packet.tcpMss).toBe(1460);
    packet.tcpMss = 0x04a1;
    expect(packet.bytes).toEqual(synWith('04a1').slice(0, -3));
    const error = parse(errorAbout(synWith('05b4')));
    error.quoted.tcpMss = 0x04a1;
    expect(error.bytes).toEqual(errorAbout(synWith('04a1')));
  });

  it.each(['', '0000 0204 05b4 0000', '0800 0204 05b4 0000', '0101 0204'])('tcpMss is absent from "%s"', (options) => {
    const packet = parse(withTcpOptions(ends, hex(options)));
    packet.tcpMss = 500;
    expect([packet.tcpMss, packet.changedEnd]).toEqual([0, 0]);
  });
});

it("keeps UDP's rules for zero", () => {
  const unset = parse(buildFrame(V4).fill(0, 40, 42));
  unset.payload[0] = 1;
  const cleared = parse(buildFrame(V4));
  cleared.ipPayload.fill(0, 6, 9);
  const computed = parse(buildFrame({ ...V4, payload: hex('0000') }));
  computed.payload.set(computed.bytes.slice(40, 42));
  for (const packet of [unset, cleared, computed]) packet.finish();
  expect([unset, cleared, computed].map(({ bytes }) => viewOf(bytes).getUint16(40))).toEqual([0, 0, 0xffff]);
});

it("follows a change of UDP-Lite's coverage, and of IPv4 options", () => {
  const packet = parse(withOptions(buildFrame({ ...V4, protocol: 'udplite' }), hex('01010101')));
  packet.ipPayload[5] = 11;
  packet.payload.fill(9);
  packet.ipOptions.fill(0);
  packet.finish();
  const { bytes } = packet;
  expect(internetChecksum(bytes.subarray(14, 38))).toBe(0);
  expect(internetChecksum(bytes.subarray(26, 34), [0, 136, 0, 20], bytes.subarray(38, 49))).toBe(0);
});

it.each('vlanId protocol ipVersion wireLength ipLength quoted srcMac payload tcpFlags isFragment'.split(' '))(
  'refuses to set %s, also in sloppy mode',
  (name) => {
    const set = new Function('packet', `packet.${name} = 1`);
    expect(() => set(parse(buildFrame(V4)))).toThrow(`packet.${name} is read-only`);
  },
);
