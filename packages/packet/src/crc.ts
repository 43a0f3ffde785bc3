function tableOf(polynomial: number): Int32Array {
  return Int32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ polynomial : crc >>> 1;
    return crc;
  });
}

const ETHERNET: Int32Array = tableOf(0xedb88320);
const CASTAGNOLI: Int32Array = tableOf(0x82f63b78);

/** The Ethernet frame check sequence, as a signed integer. */
export function crc32(view: DataView, at: number, endAt: number): number {
  let crc = -1;
  for (let i = at; i < endAt; i++) crc = (ETHERNET[(crc ^ view.getUint8(i)) & 255] as number) ^ (crc >>> 8);
  return ~crc;
}

/** Feeds one byte to SCTP's CRC. */
export function crc32cStep(crc: number, byte: number): number {
  return (CASTAGNOLI[(crc ^ byte) & 255] as number) ^ (crc >>> 8);
}
