import { describe, expect, it } from 'vitest';
import { buildFrame, checksumsAreValid } from '../src/index.ts';
import { fragmentFrame } from '../src/internal.ts';
import { dataChunk, errorAbout, internetChecksum, join, parse, V4, V6, viewOf } from './frames.ts';

const PORTS = { srcPort: 61001, dstPort: 7 };

describe.each([V4, V6])('from $src', (ends) => {
  const sctp = (payload, change) => buildFrame({ ...ends, protocol: 'sctp', payload, ...change });

  it.each([0, 1, 1400, 65000])('an SCTP header alone is enough to repair the CRC of %i bytes', (dataBytes) => {
    const whole = sctp(dataChunk(dataBytes));
    const headers = whole.slice(0, parse(whole).headerLength);
    Object.assign(parse(headers, 1, whole.length), PORTS);
    expect(headers).toEqual(sctp(dataChunk(dataBytes), PORTS).slice(0, headers.length));
  });

  it.each([
    ['one chunk', dataChunk(301)],
    ['a small chunk before a large one', join(dataChunk(2), dataChunk(301))],
  ])("a first fragment is enough to repair SCTP's CRC over %s", (_, chunks) => {
    const parts = fragmentFrame(sctp(chunks), 104).map((part) => Object.assign(parse(part), PORTS));
    expect(join(...parts.map((part) => part.ipPayload))).toEqual(parse(sctp(chunks, PORTS)).ipPayload);
  });

  it.each([
    ['udplite', 5, 11, 11],
    ['dccp', 5, 2, 20],
  ])('a %s checksum keeps its partial coverage', (protocol, coverageAt, coverage, coveredBytes) => {
    const frame = buildFrame({ ...ends, protocol });
    const { transportAt: at, srcAddressAt, protocol: number } = parse(frame);
    const checksum = () =>
      internetChecksum(
        frame.subarray(srcAddressAt, at),
        [0, number, 0, frame.length - at],
        frame.subarray(at, at + coveredBytes),
      );
    frame.fill(0, at + 6, at + 8)[at + coverageAt] = coverage;
    viewOf(frame).setUint16(at + 6, checksum());
    Object.assign(parse(frame), { srcIp: ends.dst, ...PORTS }).writePayload(0, new Uint8Array(12).fill(9));
    expect(parse(frame)).toMatchObject({ hasPorts: true, ...PORTS });
    expect([checksum(), checksumsAreValid(frame)]).toEqual([0, true]);
  });

  it('ipId can be set in each fragment, and in the quote of one', () => {
    const ipId = ends === V4 ? 0xfedc : 0xfedcba98;
    for (const part of fragmentFrame(buildFrame(ends), 8)) {
      const [patched, error] = [part.slice(), errorAbout(part)];
      const packet = Object.assign(parse(part), { ipId });
      patched.set(part.subarray(packet.changedStart, packet.changedEnd), packet.changedStart);
      expect([parse(patched).ipId, checksumsAreValid(patched)]).toEqual([ipId, true]);
      parse(error).quoted.ipId = ipId;
      expect(error).toEqual(errorAbout(patched));
    }
  });
});

it('sets the ipId of a whole IPv4 packet, and leaves IPv6 without a fragment header alone', () => {
  const frames = [buildFrame(V4), buildFrame(V6)];
  for (const frame of frames) parse(frame).ipId = 77;
  expect(frames).toEqual([buildFrame({ ...V4, ipId: 77 }), buildFrame(V6)]);
});
