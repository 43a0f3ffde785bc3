import { LinkType } from '@snf/packet';
import { type PcapHeader, PcapMagic } from './file-format.ts';
import { CaptureError, Limit } from './format.ts';
import { HeaderBytes } from './pcap.ts';

/** The first epoch microsecond that a pcap record cannot hold. */
export const END_OF_TIME_US: number = 2 ** 32 * 1e6;

interface TimedFrame {
  readonly frame: Uint8Array;
  /** Epoch microseconds. */
  readonly timeUs: number;
  /** Default: the frame's length. */
  readonly wireLength?: number;
}

export function pcapHeader({ magic, littleEndian, lengthsMayBeSwapped, snapLength, linkWord }: PcapHeader): Uint8Array {
  const view = new DataView(new ArrayBuffer(HeaderBytes.file));
  view.setUint32(0, magic, littleEndian);
  view.setUint16(4, 2, littleEndian);
  view.setUint16(6, lengthsMayBeSwapped ? 3 : 4, littleEndian);
  view.setUint32(16, snapLength, littleEndian);
  view.setUint32(20, linkWord, littleEndian);
  return new Uint8Array(view.buffer);
}

/** The header of a file that we make ourselves. */
export function ownHeader(magic: number, linkWord: number): Uint8Array {
  const snapLength = Limit.packetBytes;
  return pcapHeader({ kind: 'pcap', magic, littleEndian: true, lengthsMayBeSwapped: false, snapLength, linkWord });
}

/** A little-endian pcap file of the frames: in microseconds, or in nanoseconds if any time has a fraction. */
export function writePcap(frames: Iterable<TimedFrame>, linkType: number = LinkType.ethernet): Uint8Array {
  const records = [...frames];
  let sizeBytes: number = HeaderBytes.file;
  let ticksPerUs = 1;
  for (const [index, { frame, timeUs }] of records.entries()) {
    if (frame.length > Limit.packetBytes) {
      throw new CaptureError(`packet ${index + 1} has ${frame.length} bytes, over the limit of 256 KiB`);
    }
    if (!(timeUs >= 0 && timeUs < END_OF_TIME_US)) {
      throw new CaptureError(`packet ${index + 1} has the time ${timeUs} µs, which a pcap file cannot hold`);
    }
    if (!Number.isInteger(timeUs)) ticksPerUs = 1000;
    sizeBytes += HeaderBytes.record + frame.length;
  }
  const bytes = new Uint8Array(sizeBytes);
  const view = new DataView(bytes.buffer);
  bytes.set(ownHeader(ticksPerUs === 1 ? PcapMagic.micro : PcapMagic.nano, linkType));
  const ticksPerSecond = ticksPerUs * 1e6;
  let at: number = HeaderBytes.file;
  for (const { frame, timeUs, wireLength = 0 } of records) {
    const withinSecondUs = timeUs % 1e6;
    const ticks = Math.round(withinSecondUs * ticksPerUs);
    view.setUint32(at, (timeUs - withinSecondUs) / 1e6 + Math.floor(ticks / ticksPerSecond), true);
    view.setUint32(at + 4, ticks % ticksPerSecond, true);
    view.setUint32(at + 8, frame.length, true);
    view.setUint32(at + 12, Math.max(wireLength, frame.length), true);
    bytes.set(frame, at + HeaderBytes.record);
    at += HeaderBytes.record + frame.length;
  }
  return bytes;
}
