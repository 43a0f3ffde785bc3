import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { openCapture } from '../src/node.ts';
import { drain, readIndependently } from './files.ts';

const corpus = process.env.SNF_CORPUS;
const entries = corpus ? JSON.parse(readFileSync(`${corpus}/captures.json`, 'utf8')) : [];

function timeNs(frame) {
  if (frame === undefined) return undefined;
  const wholeUs = Math.floor(frame.timeUs);
  return String(BigInt(frame.epochUs + wholeUs) * 1000n + BigInt(Math.round((frame.timeUs - wholeUs) * 1000)));
}

describe.skipIf(!corpus)('the corpus', () => {
  it.each(entries)('$file', async ({ file, traits, ...expected }) => {
    const path = `${corpus}/${file}`;
    if (traits.includes('link-802.11')) return expect(openCapture(path)).rejects.toThrow('802.11');
    const { frames, output, error } = await drain(await openCapture(path));
    expect(error).toBeUndefined();
    expect({
      packets: frames.length,
      wireBytes: frames.reduce((sum, { wire }) => sum + wire, 0),
      capturedBytes: frames.reduce((sum, { data }) => sum + data.length, 0),
      firstTsNs: timeNs(frames[0]),
      lastTsNs: timeNs(frames.at(-1)),
      linkTypes: [...new Set(frames.map(({ linkType }) => linkType))].sort((a, b) => a - b),
    }).toEqual({
      packets: expected.packets,
      wireBytes: expected.wireBytes,
      capturedBytes: expected.capturedBytes,
      firstTsNs: expected.firstTsNs,
      lastTsNs: expected.lastTsNs,
      linkTypes: expected.linkTypes,
    });

    const input = traits.includes('gzip') ? gunzipSync(readFileSync(path)) : readFileSync(path);
    expect(output.equals(input)).toBe(true);

    if (!traits.includes('pcap-usec')) return;
    const theirs = await readIndependently(input);
    expect(theirs).toHaveLength(frames.length);
    const differs = ({ data, wire, epochUs, timeUs }, index) =>
      !data.equals(theirs[index].data) || wire !== theirs[index].wire || epochUs + timeUs !== theirs[index].timeUs;
    expect(frames.findIndex(differs)).toBe(-1);
  });
});
