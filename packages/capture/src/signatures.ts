export const PcapMagic = { micro: 0xa1b2c3d4, nano: 0xa1b23c4d, modified: 0xa1b2cd34 } as const;
export const SECTION_MAGIC: number = 0x0a0d0d0a;
export const BYTE_ORDER_MAGIC: number = 0x1a2b3c4d;

function isPcapMagic(word: number): boolean {
  return word === PcapMagic.micro || word === PcapMagic.nano || word === PcapMagic.modified;
}

/** Whether the pcap magic number here is little-endian. Undefined if there is none. */
export function pcapOrderAt(view: DataView, at: number): boolean | undefined {
  if (isPcapMagic(view.getUint32(at, true))) return true;
  return isPcapMagic(view.getUint32(at, false)) ? false : undefined;
}

/** Reads 6 bytes. */
export function startsPcap(view: DataView, at: number): boolean {
  const littleEndian = pcapOrderAt(view, at);
  return littleEndian !== undefined && view.getUint16(at + 4, littleEndian) === 2;
}

/** Reads 12 bytes. */
export function startsPcapng(view: DataView, at: number): boolean {
  if (view.getUint32(at) !== SECTION_MAGIC) return false;
  return view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC || view.getUint32(at + 8, false) === BYTE_ORDER_MAGIC;
}
