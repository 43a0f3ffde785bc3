/** Tells how much of a write that was cut short is whole records. */
export interface Framing {
  /** Is shown the file's first write. */
  begin?(bytes: Uint8Array): void;
  wholeLength(written: Uint8Array, isFirst: boolean): number;
}

const PCAPNG_MAGIC: number = 0x0a0d0d0a;
const MODIFIED_PCAP_MAGIC: number = 0xa1b2cd34;
const PCAP_HEADER_BYTES: number = 24;

export const LINE_FRAMING: Framing = { wholeLength: (written) => written.lastIndexOf(0x0a) + 1 };

/** Each write is one record. */
export const WRITE_FRAMING: Framing = { wholeLength: () => 0 };

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function wholeBlocks(view: DataView): number {
  let at = 0;
  while (at + 12 <= view.byteLength) {
    // Each section has its own byte order: the right one finds the length again at the block's end.
    const raw = view.getUint32(at + 4);
    const length = [view.getUint32(at + 4, true), raw].find(
      (bytes) => bytes >= 12 && at + bytes <= view.byteLength && view.getUint32(at + bytes - 4) === raw,
    );
    if (length === undefined) break;
    at += length;
  }
  return at;
}

function wholeRecords(view: DataView, magic: DataView, start: number): number {
  if (start > view.byteLength) return 0;
  const isLittleEndian = magic.getUint8(0) !== 0xa1;
  const headerBytes = magic.getUint32(0, isLittleEndian) === MODIFIED_PCAP_MAGIC ? 24 : 16;
  let at = start;
  while (at + headerBytes <= view.byteLength) {
    const end = at + headerBytes + view.getUint32(at + 8, isLittleEndian);
    if (end > view.byteLength) break;
    at = end;
  }
  return at;
}

/** For one pcap or pcapng file whose writes each start at a record. */
export function captureFraming(): Framing {
  const magic = new Uint8Array(4);
  return {
    begin: (bytes) => magic.set(bytes.subarray(0, 4)),
    wholeLength: (written, isFirst) =>
      viewOf(magic).getUint32(0) === PCAPNG_MAGIC
        ? wholeBlocks(viewOf(written))
        : wholeRecords(viewOf(written), viewOf(magic), isFirst ? PCAP_HEADER_BYTES : 0),
  };
}
