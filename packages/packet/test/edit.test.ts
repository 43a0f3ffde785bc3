import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { buildFrame, checksumsAreValid } from '../src/index.ts';
import { fragmentFrame } from '../src/internal.ts';
import {
  applyChange,
  errorAbout,
  hex,
  internetChecksum,
  join,
  parse,
  specAndChange,
  V4,
  V6,
  viewOf,
  withFcs,
  withOptions,
} from './frames.ts';

const rebuilt = (spec, change) => buildFrame({ ...spec, ...change, icmpId: change.srcPort });
const forAll = (check) =>
  fc.assert(fc.property(specAndChange, fc.nat(), ([spec, change], n) => check(spec, change, n)));

describe('full recomputation', () => {
  it.each([
    [V4, 26, 34],
    [V6, 22, 54],
  ])('agrees with RFC 1071, and notices a changed byte', (spec, addressesAt, at) => {
    for (const protocol of [6, 17, 58, 33, 136]) {
      const frame = buildFrame({ ...spec, protocol, payload: new Uint8Array(21).fill(7, 8) });
      const pseudoHeader = join(frame.subarray(addressesAt, at), [0, protocol, 0, frame.length - at]);
      expect(internetChecksum(pseudoHeader, frame.subarray(at))).toBe(0);
      expect([checksumsAreValid(frame), checksumsAreValid(frame.with(-1, 8))]).toEqual([true, false]);
      parse(frame).srcIp = spec.dst;
      expect(checksumsAreValid(frame)).toBe(true);
    }
  });

  it("gives SCTP RFC 3720's CRC of 32 zeros", () => {
    const frame = buildFrame({ ...V4, protocol: 132, srcPort: 0, dstPort: 0, payload: new Uint8Array(20) });
    expect(frame.slice(42, 46)).toEqual(hex('aa36918a'));
  });
});

describe('setters give the bytes of a packet built anew', () => {
  it('in a whole frame, or one cut anywhere after its checksum', () =>
    forAll((spec, change, n) => {
      const whole = buildFrame(spec);
      const frame = whole.slice(0, whole.length - (n % (spec.payload.length + 1)));
      applyChange(parse(frame, 1, whole.length), change);
      expect(frame).toEqual(rebuilt(spec, change).slice(0, frame.length));
    }));

  it('across fragments', () =>
    forAll((spec, change) => {
      fc.pre(spec.protocol !== 'sctp');
      const parts = fragmentFrame(buildFrame(spec), 24);
      for (const part of parts) applyChange(parse(part), change);
      expect(parts.every((part) => checksumsAreValid(part))).toBe(true);
      expect(join(...parts.map((part) => parse(part).ipPayload))).toEqual(parse(rebuilt(spec, change)).ipPayload);
    }));

  it('in a quote of any length', () =>
    forAll((spec, change, n) => {
      const frame = errorAbout(buildFrame(spec), 8 + (n % 40));
      applyChange(parse(frame).quoted, change);
      expect(checksumsAreValid(frame)).toBe(true);
      // Other lengths may end inside a checksum, which then cannot be updated.
      if (n % 4 === 0) expect(frame).toEqual(errorAbout(rebuilt(spec, change), 8 + (n % 40)));
    }));

  it('in a payload, quoted or not', () =>
    forAll((spec, _, n) => {
      const offset = n % (spec.payload.length + 1);
      const bytes = spec.payload.slice(offset, offset + (n % 7)).map((byte) => byte + n);
      const expected = buildFrame({ ...spec, payload: spec.payload.map((byte, i) => bytes[i - offset] ?? byte) });
      const frame = buildFrame(spec);
      const error = errorAbout(frame);
      parse(frame).writePayload(offset, bytes);
      parse(error).quoted.writePayload(offset, bytes);
      expect([frame, error]).toEqual([expected, errorAbout(expected)]);
    }));

  it('before an FCS', () =>
    forAll((spec, change) => {
      const padding = new Uint8Array(Math.max(0, 60 - buildFrame(spec).length));
      const frame = withFcs(join(buildFrame(spec), padding));
      const packet = parse(frame);
      applyChange(packet, change);
      packet.finish();
      expect(frame).toEqual(withFcs(join(rebuilt(spec, change), padding)));
    }));

  it('when a route or home address stands in the pseudo-header', () => {
    const address = '20010db8000000000000000000000009';
    for (const [spec, field, next, options] of [
      [{ ...V4, dst: '192.0.2.1' }, 'dstIp', 0, '01 830704 c0000201'],
      [{ ...V6, dst: '2001:db8::9' }, 'dstIp', 43, `1102 0201 00000000 ${address}`],
      [{ ...V6, dst: '2001:db8::9' }, 'dstIp', 43, `1104 0401 01000000 ${address} ${'11'.repeat(16)}`],
      [{ ...V6, src: '2001:db8::9' }, 'srcIp', 60, `1102 01020000 c910 ${address}`],
    ]) {
      const frame = withOptions(buildFrame(spec), hex(options), next);
      parse(frame)[field] = next === 0 ? '192.0.2.77' : '::77';
      expect(frame.slice(-20)).toEqual(buildFrame(spec).slice(-20));
      expect(checksumsAreValid(frame)).toBe(true);
    }
  });

  it('behind an IPv4 authentication header', () => {
    const wrap = (spec) =>
      buildFrame({
        ...spec,
        protocol: 51,
        payload: join(hex('1101 0000 00000001 00000001'), buildFrame(spec).subarray(34)),
      });
    const frame = wrap(V4);
    parse(frame).srcIp = '192.0.2.9';
    expect(frame).toEqual(wrap({ ...V4, src: '192.0.2.9' }));
  });
});

describe('checksums of zero', () => {
  it('leaves an unset UDP checksum unset', () => {
    const frame = buildFrame(V4).fill(0, 40, 42);
    Object.assign(parse(frame), { srcIp: '192.0.2.9', srcPort: 9 });
    expect(viewOf(frame).getUint16(40)).toBe(0);
  });

  it('writes a computed UDP checksum of 0 as 0xffff', () => {
    const frame = buildFrame({ ...V4, srcPort: 0 });
    parse(frame).srcPort = viewOf(frame).getUint16(40);
    expect([viewOf(frame).getUint16(40), checksumsAreValid(frame)]).toEqual([0xffff, true]);
  });

  it('keeps an echo reply of all zeros valid', () => {
    const frame = buildFrame({ ...V4, protocol: 'icmp', icmpType: 0, icmpId: 5, payload: '' });
    parse(frame).dstPort = 0;
    expect(checksumsAreValid(frame)).toBe(true);
  });
});

describe('setters', () => {
  it.each([V4, V6])('change the type of service alone', (spec) => {
    const frame = buildFrame(spec);
    parse(frame).tos = 0xb9;
    expect(parse(frame)).toMatchObject({ result: 0, tos: 0xb9, ttl: 64 });
    expect(checksumsAreValid(frame)).toBe(true);
  });

  it('do nothing with the value that is there', () =>
    forAll((spec) => {
      const packet = parse(buildFrame(spec));
      applyChange(packet, { ...spec, srcPort: packet.srcPort, dstPort: packet.dstPort });
      packet.writePayload(0, spec.payload);
      expect(packet.changedEnd).toBeLessThanOrEqual(packet.changedStart);
    }));

  it.each([
    [V4, 'srcPort', 65536, /port must be a whole number from 0 to 65535, not 65536/],
    [V4, 'dstPort', '80', /not "80"/],
    [V4, 'dstPort', 1.5, /not 1.5/],
    [V4, 'ipId', 65536, /ipId must be a whole number from 0 to 65535, not 65536/],
    [V6, 'ipId', 2 ** 32, /from 0 to 4294967295/],
    [V4, 'ttl', -1, /ttl must be/],
    [V4, 'srcIp', '::1', /IPv6 address ::1 in an IPv4 packet/],
    [V6, 'dstIp', '10.0.0.1', /IPv4 address 10.0.0.1 in an IPv6 packet/],
    [V4, 'srcAddress', -1, /unsigned 32-bit/],
    [V6, 'srcAddress', 1n << 128n, /unsigned 128-bit/],
    [V4, 'srcAddress', '10.0.0.1', /srcIp and dstIp take text/],
  ])('refuse a bad value (%#)', (spec, field, value, message) => {
    const frame = buildFrame(spec);
    expect(() => Object.assign(parse(frame), { [field]: value })).toThrow(message);
    expect(frame).toEqual(buildFrame(spec));
  });

  it('refuse a write that would overrun the payload or break a checksum', () => {
    expect(() => parse(buildFrame(V4)).writePayload(11, hex('0102'))).toThrow(/payload has 12 bytes/);
    expect(() => parse(fragmentFrame(buildFrame(V4), 8)[1]).writePayload(0, hex('01'))).toThrow(/later fragment/);
  });

  it('withhold the payload, also of a quote, unless it is readable', () => {
    const packet = Object.assign(parse(errorAbout(buildFrame(V4))), { payloadReadable: false });
    for (const use of [() => packet.payload, () => packet.quoted.ipPayload, () => packet.writePayload(0, hex('01'))]) {
      expect(use).toThrow(/readsPayload: false/);
    }
  });
});
