import { pcapOrderAt } from './file-format.ts';
import type { Format, Timeline } from './format.ts';
import { PcapFormat } from './pcap.ts';
import { PcapngFormat } from './pcapng.ts';
import { Block } from './pcapng-blocks.ts';

export const MAGIC_BYTES: number = 4;
/** Enough of a file to say what it is instead of a capture. */
export const SAMPLE_BYTES: number = 32;

const CONVERT: string = 'convert it with editcap -F pcapng';
const compressed = (name: string): string => `it is compressed with ${name}; decompress it first (${name} -dc)`;

/** Each signature is the file's first bytes, one character for each. */
const OTHER_FORMATS: readonly (readonly [signature: string, description: string])[] = [
  ['\x1f\x8b', compressed('gzip')],
  ['\x28\xb5\x2f\xfd', compressed('zstd')],
  ['\xfd7zXZ\x00', compressed('xz')],
  ['BZh', compressed('bzip2')],
  ['\x04\x22\x4d\x18', compressed('lz4')],
  ['PK\x03\x04', 'it is a zip archive; extract the capture first'],
  ['PK\x05\x06', 'it is an empty zip archive'],
  ['7z\xbc\xaf\x27\x1c', 'it is a 7z archive; extract the capture first'],
  ['version https://git-lfs', 'it is a Git LFS pointer; fetch the capture with git lfs pull'],
  ['snoop\x00\x00\x00', `it is in the snoop format; ${CONVERT}`],
  ['GMBU', `it is in the Network Monitor format; ${CONVERT}`],
  ['\xff\xfe', 'it looks like UTF-16 text (a redirection in PowerShell can do that to a capture)'],
];

/** The parser for a file that starts with these `MAGIC_BYTES`, if there is one. */
export function formatOf(view: DataView, timeline: Timeline): Format | undefined {
  if (view.getUint32(0) === Block.section) return new PcapngFormat(timeline);
  const littleEndian = pcapOrderAt(view, 0);
  return littleEndian === undefined
    ? undefined
    : new PcapFormat(view.getUint32(0, littleEndian), littleEndian, timeline);
}

function isText(sample: Uint8Array): boolean {
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(sample, { stream: true });
  } catch {
    return false;
  }
  return sample.every((byte: number): boolean => byte >= 0x20 || (byte >= 0x09 && byte <= 0x0d));
}

/** Says why a file that starts with these bytes is no capture. */
export function describeNonCapture(start: Uint8Array): string {
  if (start.length === 0) return 'is empty';
  const sample = start.subarray(0, SAMPLE_BYTES);
  const characters = String.fromCharCode(...sample);
  const prefix = 'not a pcap or pcapng capture';
  for (const [signature, description] of OTHER_FORMATS) {
    if (characters.startsWith(signature)) return `${prefix}: ${description}`;
  }
  if (sample.length < MAGIC_BYTES) return `${prefix}, or a truncated one: it ends at byte ${sample.length}`;
  if (isText(sample)) return `${prefix}: it looks like text`;
  const hex = Array.from(sample.subarray(0, MAGIC_BYTES), (byte: number): string => byte.toString(16).padStart(2, '0'));
  return `${prefix}: it starts with the bytes ${hex.join(' ')}`;
}
