import { buildFrame } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import { captureOf, expectToGive, frame, IP_AT, ip, runCase, SECOND_US, segment } from './support/cases.ts';

const [HOST, NEIGHBOUR, PUBLIC] = ['10.1.2.3:33000', '10.1.2.4:33000', '203.0.113.9:7000'];
const [SERVER, OTHER_SERVER, ROUTER] = ['198.51.100.20:53', '198.51.100.21:123', '192.0.2.254'];
const UDP_CHECKSUM_AT = IP_AT + 26;

const withoutChecksum = (udp: Uint8Array) => udp.fill(0, UDP_CHECKSUM_AT, UDP_CHECKSUM_AT + 2);
const segmentFrom = (src: string) => frame(src, SERVER, { protocol: 'tcp' });
const shortErrorTo = (src: string) =>
  buildFrame({
    src: ROUTER,
    dst: ip(src),
    protocol: 'icmp',
    icmpType: 11,
    payload: segmentFrom(src).slice(IP_AT, IP_AT + 28),
  });
const fragmentsFrom = (src: string, ipId = 7) =>
  fragmentFrame(frame(src, SERVER, { ipId, payload: 'odd'.repeat(41) }), 48);

/** Nanoseconds of a present-day time do not fit a double, so they are written as the file's two fields. */
function nanosecondCapture(frames: Uint8Array[], nanoseconds: number[]) {
  const bytes = captureOf(frames);
  bytes.writeUInt32LE(0xa1b23c4d, 0);
  let at = 24;
  for (const [index, { length }] of frames.entries()) {
    bytes.writeUInt32LE(nanoseconds[index], at + 4);
    at += 16 + length;
  }
  return bytes;
}

const natOn = (ports = '7000') => ({ nf: [{ use: 'nat', inside: ['10.0.0.0/8'], public: [ip(PUBLIC)], ports }] });
const expectNatToGive = (input: Buffer, output: Buffer, packets = {}, ports = '7000') =>
  expectToGive(natOn(ports), input, output, packets);

describe('the NAT, inline and with a move after every packet', () => {
  it('brings a reply back, drops a stranger, and leaves an absent UDP checksum absent', () =>
    expectNatToGive(
      captureOf([withoutChecksum(frame(HOST, SERVER)), frame(SERVER, PUBLIC), frame(SERVER, `${ip(PUBLIC)}:7001`)]),
      captureOf([withoutChecksum(frame(PUBLIC, SERVER)), frame(SERVER, HOST)]),
      { dropped: 1 },
    ));

  it('translates back an ICMP error that quotes only 8 bytes of TCP', () =>
    expectNatToGive(
      captureOf([segmentFrom(HOST), shortErrorTo(PUBLIC)]),
      captureOf([segmentFrom(PUBLIC), shortErrorTo(HOST)]),
    ));

  it.each(['first', 'last'])('translates fragments when the first comes %s', async (place) => {
    const inOrder = (fragments: Uint8Array[]) => captureOf(place === 'first' ? fragments : fragments.reverse());
    const { frames, output } = await runCase(natOn(), inOrder(fragmentsFrom(HOST)));
    // The NAT is free to choose the IP id.
    const expected = inOrder(fragmentsFrom(PUBLIC, frames[0].readUInt16BE(IP_AT + 4)));
    expect(output.toString('hex')).toBe(expected.toString('hex'));
  });

  it('gives two hosts with one source port a port each, for every destination', () => {
    const traffic = (first: string, second: string) =>
      captureOf([frame(first, SERVER), frame(second, SERVER), frame(first, OTHER_SERVER), frame(SERVER, first)]);
    const second = `${ip(PUBLIC)}:7001`;
    return expectNatToGive(traffic(HOST, NEIGHBOUR), traffic(PUBLIC, second), {}, '7000-7001');
  });

  it('refuses a new host when the pool is empty, and carries on', () =>
    expectNatToGive(
      captureOf([frame(HOST, SERVER), frame(NEIGHBOUR, SERVER), frame(HOST, SERVER)]),
      captureOf([frame(PUBLIC, SERVER), undefined, frame(PUBLIC, SERVER)]),
      { refused: 1 },
    ));

  it('keeps times to the nanosecond, also when they run backwards', () => {
    const nanoseconds = [1, 2, 999_999_999, 555_555_501];
    const from = (src: string) =>
      nanosecondCapture(
        nanoseconds.map(() => frame(src, SERVER)),
        nanoseconds,
      );
    return expectNatToGive(from(HOST), from(PUBLIC));
  });

  it('translates a reply that comes on another VLAN', () => {
    const traffic = (end: string, other: string) =>
      captureOf([frame(end, SERVER, { vlanIds: [31] }), frame(SERVER, other, { vlanIds: [32] })]);
    return expectNatToGive(traffic(HOST, PUBLIC), traffic(PUBLIC, HOST));
  });

  it('keeps its flows when one packet is stamped a year ahead', () => {
    const times = [0, 365 * 86_400 * SECOND_US, 2000];
    const traffic = (end: string, other: string) =>
      captureOf([frame(end, SERVER), frame('192.0.2.8:9', OTHER_SERVER), frame(SERVER, other)], (at) => times[at]);
    return expectNatToGive(traffic(HOST, PUBLIC), traffic(PUBLIC, HOST));
  });

  it('sends fragments to their own host when an IP id is used again, and the last comes first', () => {
    const seconds = [0, 0, 1, 1, 1, 11, 11, 11];
    const replyTo = (dst: string) => fragmentFrame(frame(SERVER, dst, { ipId: 7, payload: 'odd'.repeat(41) }), 48);
    const traffic = (senders: string[], [first, second]: string[]) =>
      captureOf(
        [...senders.map((src) => frame(src, SERVER)), ...replyTo(first), ...replyTo(second).reverse()],
        (at) => seconds[at] * SECOND_US,
      );
    const inside = ['10.1.2.3:7000', '10.1.2.4:7001'];
    const outside = [PUBLIC, `${ip(PUBLIC)}:7001`];
    return expectNatToGive(traffic(inside, outside), traffic(outside, inside), {}, '7000-7001');
  });

  it("gives two hosts' interleaved fragments different IP ids", async () => {
    const interleaved = (one: Uint8Array[], other: Uint8Array[]) =>
      captureOf(one.flatMap((fragment, at) => [fragment, other[at]]));
    const input = interleaved(fragmentsFrom('10.1.2.3:7000'), fragmentsFrom('10.1.2.4:7001'));
    const { frames, output } = await runCase(natOn('7000-7001'), input);
    const [one, other] = frames.map((each) => each.readUInt16BE(IP_AT + 4));
    expect(one).not.toBe(other);
    const expected = interleaved(fragmentsFrom(PUBLIC, one), fragmentsFrom(`${ip(PUBLIC)}:7001`, other));
    expect(output.toString('hex')).toBe(expected.toString('hex'));
  });

  it('has room for an inside host after a scan that is larger than the flow table', async () => {
    const scan = Array.from({ length: 150 }, (_, at) =>
      segment('192.0.2.66:4', `${ip(PUBLIC)}:${8000 + at}`, 'syn', 1),
    );
    const input = captureOf([...scan, segment(HOST, SERVER, 'syn', 1)]);
    const { frames } = await runCase({ ...natOn(), flows: { max: 100 } }, input);
    expect(frames).toEqual([Buffer.from(segment(PUBLIC, SERVER, 'syn', 1))]);
  });

  it('lets no private address out in a packet whose TCP header is broken', async () => {
    const broken = segmentFrom(HOST);
    broken[IP_AT + 32] = 4 << 4;
    const { frames, packets } = await runCase(natOn(), captureOf([broken]));
    const sources = frames.map((each) => each.subarray(IP_AT + 12, IP_AT + 16).join('.'));
    expect(sources).toEqual(packets.dropped + packets.refused === 1 ? [] : [ip(PUBLIC)]);
  });
});
