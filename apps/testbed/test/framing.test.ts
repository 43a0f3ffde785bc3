import { parseCapture, writePcap } from '@snf/capture';
import { buildFrame } from '@snf/packet';
import { expect, test } from 'vitest';
import { captureFraming, LINE_FRAMING } from '../src/run/framing.ts';

function wholeLength(file, cut) {
  const framing = captureFraming();
  framing.begin(file);
  return framing.wholeLength(file.subarray(0, cut), true);
}

test('a pcap file that is cut anywhere goes back to its last whole packet', () => {
  const frame = buildFrame({ src: '10.0.0.1', dst: '10.0.0.2', payload: 'hello' });
  const file = writePcap([0, 1, 2].map((timeUs) => ({ frame, timeUs })));
  expect(wholeLength(file, 23)).toBe(0);
  for (let cut = 24; cut <= file.length; cut++) {
    const batches = parseCapture(file.slice(0, wholeLength(file, cut)));
    expect(batches.reduce((sum, { count }) => sum + count, 0)).toBe(Math.floor((cut - 24) / (16 + frame.length)));
  }
});

test('pcapng goes back to its last whole block, in either byte order', () => {
  const block = (length, order) => {
    const bytes = Buffer.alloc(length);
    bytes.writeUInt32BE(0x0a0d0d0a);
    for (const at of [4, length - 4]) bytes[`writeUInt32${order}`](length, at);
    return bytes;
  };
  const file = Buffer.concat([block(28, 'LE'), block(32, 'BE'), block(40, 'LE')]);
  expect([27, 28, 59, 60, 99, 100].map((cut) => wholeLength(file, cut))).toEqual([0, 28, 28, 60, 60, 100]);
});

test('events go back to their last whole line', () => {
  expect(LINE_FRAMING.wholeLength(Buffer.from('{}\n{}\n{"a'), false)).toBe(6);
});
