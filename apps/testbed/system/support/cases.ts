import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseCapture, writePcap } from '@snf/capture';
import { buildFrame, TcpFlag } from '@snf/packet';
import { expect } from 'vitest';
import { jsonLines } from '../../test/support/service.ts';
import { scratch, snf } from '../../test/support/snf.ts';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags } from './outcome.ts';

export const IP_AT = 14;
export const SECOND_US = 1e6;

export const ip = (end: string) => end.split(':')[0];
const port = (end: string) => Number(end.split(':')[1]);

export const frame = (src: string, dst: string, more = {}) =>
  buildFrame({ src: ip(src), srcPort: port(src), dst: ip(dst), dstPort: port(dst), payload: 'hello', ...more });

/** `flags` are names with spaces between them, such as 'syn ack'. */
export function segment(src: string, dst: string, flags: string, tcpSeq: number, tcpAck = 0, payload = '') {
  const tcpFlags = flags.split(' ').reduce((all, name) => all | TcpFlag[name], 0);
  return frame(src, dst, { protocol: 'tcp', tcpFlags, tcpSeq, tcpAck, payload });
}

/** After it, the client's next byte has the number 101, and the server's 901. */
export const handshake = (client: string, server: string) => [
  segment(client, server, 'syn', 100),
  segment(server, client, 'syn ack', 900, 101),
  segment(client, server, 'ack', 101, 901),
];

type Frames = (Uint8Array | undefined)[];

/** A frame's place gives its time, so one that is left out does not shift the others. */
export const captureOf = (frames: Frames, timeUsAt = (index: number) => index * 10) =>
  Buffer.from(writePcap(frames.flatMap((each, at) => (each ? [{ frame: each, timeUs: 1.6e15 + timeUsAt(at) }] : []))));

const framesOf = (capture: Buffer) =>
  parseCapture(capture).flatMap(({ bytes, count, offsets, capturedLengths }) =>
    Array.from({ length: count }, (_, at) =>
      Buffer.from(bytes.subarray(offsets[at], offsets[at] + capturedLengths[at])),
    ),
  );

/** Runs the built command inline and with a move after every packet, and returns the result that both must give. */
export async function runCase(config: object, input: Buffer, files = {}) {
  const cwd = scratch({ 'in.pcap': input, 'snf.json': JSON.stringify(config), ...files });
  const run = (engine: string, flags: string[]) =>
    snf(['run', 'in.pcap', '-c', 'snf.json', '--engine', engine, ...flags, ...outputFlags(engine)], { cwd });
  const [inline, cluster] = await Promise.all([run('inline', []), run('cluster', MOVE_EVERY_PACKET)]);
  expect(outcomeOf(cluster, cwd, 'cluster')).toEqual(outcomeOf(inline, cwd, 'inline'));
  const output = readFileSync(join(cwd, 'inline.pcap'));
  return {
    output,
    frames: framesOf(output),
    events: jsonLines(readFileSync(join(cwd, 'inline.jsonl'), 'utf8')),
    packets: inline.json().packets,
    moves: cluster.json().state.moves,
  };
}

/** The expected file is built from scratch, which checks every checksum, time and untouched byte. */
export async function expectToGive(config: object, input: Buffer, output: Buffer, packets = {}, files = {}) {
  const result = await runCase(config, input, files);
  expect(result.packets).toMatchObject({ dropped: 0, refused: 0, ...packets });
  expect(result.output.toString('hex')).toBe(output.toString('hex'));
  expect(result.moves).toBeGreaterThan(0);
  return result;
}
