import { LinkType } from '@snf/packet';
import { CaptureError, MAX_PACKET_BYTES } from './errors.ts';
import { FILE_HEADER_BYTES, RECORD_HEADER_BYTES } from './pcap.ts';
import { PcapMagic } from './signatures.ts';

/** The first epoch microsecond that a pcap record cannot hold. */
export const END_OF_TIME_US: number = 2 ** 32 * 1e6;

interface TimedFrame {
  readonly frame: Uint8Array;
  /** Epoch microseconds. */
  readonly timeUs: number;
  /** Default: the frame's length. */
  readonly wireLength?: number;
}

export function writeFileHeader(view: DataView, magic: number, linkType: number): void {
  view.setUint32(0, magic, true);
  view.setUint16(4, 2, true);
  view.setUint16(6, 4, true);
  view.setUint32(16, MAX_PACKET_BYTES, true);
  view.setUint32(20, linkType, true);
}

/** A little-endian pcap file of the frames: in microseconds, or in nanoseconds if any time has a fraction. */
export function writePcap(frames: Iterable<TimedFrame>, linkType: number = LinkType.ethernet): Uint8Array {
  const records = [...frames];
  let sizeBytes = FILE_HEADER_BYTES;
  let ticksPerUs = 1;
  for (const [index, { frame, timeUs }] of records.entries()) {
    if (frame.length > MAX_PACKET_BYTES) {
      throw new CaptureError(`packet ${index + 1} has ${frame.length} bytes, over the limit of 256 KiB`);
    }
    if (!(timeUs >= 0 && timeUs < END_OF_TIME_US)) {
      throw new CaptureError(`packet ${index + 1} has the time ${timeUs} µs, which a pcap file cannot hold`);
    }
    if (!Number.isInteger(timeUs)) ticksPerUs = 1000;
    sizeBytes += RECORD_HEADER_BYTES + frame.length;
  }
  const bytes = new Uint8Array(sizeBytes);
  const view = new DataView(bytes.buffer);
  writeFileHeader(view, ticksPerUs === 1 ? PcapMagic.micro : PcapMagic.nano, linkType);
  const ticksPerSecond = ticksPerUs * 1e6;
  let at = FILE_HEADER_BYTES;
  for (const { frame, timeUs, wireLength = 0 } of records) {
    const withinSecondUs = timeUs % 1e6;
    const ticks = Math.round(withinSecondUs * ticksPerUs);
    view.setUint32(at, (timeUs - withinSecondUs) / 1e6 + Math.floor(ticks / ticksPerSecond), true);
    view.setUint32(at + 4, ticks % ticksPerSecond, true);
    view.setUint32(at + 8, frame.length, true);
    view.setUint32(at + 12, Math.max(wireLength, frame.length), true);
    bytes.set(frame, at + RECORD_HEADER_BYTES);
    at += RECORD_HEADER_BYTES + frame.length;
  }
  return bytes;
}
