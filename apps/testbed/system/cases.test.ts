import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writePcap } from '@snf/capture';
import { buildFrame } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { MOVE_EVERY_PACKET } from './support/outcome.ts';

const [HOST, NEIGHBOUR, PUBLIC] = ['10.1.2.3:33000', '10.1.2.4:33000', '203.0.113.9:7000'];
const [SERVER, OTHER_SERVER, ROUTER] = ['198.51.100.20:53', '198.51.100.21:123', '192.0.2.254'];
const IP_AT = 14;
const UDP_CHECKSUM_AT = IP_AT + 26;

const ip = (end: string) => end.split(':')[0];
const port = (end: string) => Number(end.split(':')[1]);
const frame = (src: string, dst: string, more = {}) =>
  buildFrame({ src: ip(src), srcPort: port(src), dst: ip(dst), dstPort: port(dst), payload: 'hello', ...more });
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
const fragmentsFrom = (src: string) => fragmentFrame(frame(src, SERVER, { ipId: 7, payload: 'odd'.repeat(41) }), 48);

type Frames = (Uint8Array | undefined)[];

/** A frame's place gives its time, so one that is left out does not shift the others. */
const captureOf = (frames: Frames) =>
  Buffer.from(writePcap(frames.flatMap((each, index) => (each ? [{ frame: each, timeUs: 1.6e15 + index * 10 }] : []))));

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

/** The expected file is built from scratch, which checks every checksum, time and untouched byte. */
async function expectNatToGive(input: Buffer, output: Buffer, packets = {}, ports = '7000') {
  const config = { nf: [{ use: 'nat', inside: ['10.0.0.0/8'], public: [ip(PUBLIC)], ports }] };
  const cwd = scratch({ 'in.pcap': input, 'snf.json': JSON.stringify(config) });
  const engines = Object.entries({ inline: [], cluster: MOVE_EVERY_PACKET });
  await Promise.all(
    engines.map(async ([engine, flags]) => {
      const args = ['run', 'in.pcap', '-c', 'snf.json', '--engine', engine, ...flags, '-o', engine, '--json'];
      const run = await snf(args, { cwd });
      expect(run.status, run.stderr).toBe(0);
      expect(run.json().packets, engine).toMatchObject({ dropped: 0, refused: 0, ...packets });
      expect(readFileSync(join(cwd, engine)).toString('hex'), engine).toBe(output.toString('hex'));
      if (engine === 'cluster') expect(run.json().state.moves).toBeGreaterThan(0);
    }),
  );
}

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

  it('translates fragments, also when the first comes last', async () => {
    await expectNatToGive(captureOf(fragmentsFrom(HOST)), captureOf(fragmentsFrom(PUBLIC)));
    await expectNatToGive(captureOf(fragmentsFrom(HOST).reverse()), captureOf(fragmentsFrom(PUBLIC).reverse()));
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
});
