function tableOf(polynomial: number): Int32Array {
  return Int32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ polynomial : crc >>> 1;
    return crc;
  });
}

const CASTAGNOLI_POLYNOMIAL: number = 0x82f63b78;
const ETHERNET: Int32Array = tableOf(0xedb88320);
const CASTAGNOLI: Int32Array = tableOf(CASTAGNOLI_POLYNOMIAL);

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

/** The product of two polynomials modulo SCTP's. The highest bit stands for x^0. */
function multiply(a: number, b: number): number {
  let product = 0;
  let term = b;
  for (let rest = a; rest !== 0; rest <<= 1) {
    product ^= term & (rest >> 31);
    term = (term >>> 1) ^ (CASTAGNOLI_POLYNOMIAL & -(term & 1));
  }
  return product;
}

/** Entry k is x^(8 * 2^k): what 2^k zero bytes multiply a CRC by. */
const ZERO_RUNS: Int32Array = new Int32Array(32).fill(1 << 23);
for (let k = 1; k < 32; k++) ZERO_RUNS[k] = multiply(ZERO_RUNS[k - 1] as number, ZERO_RUNS[k - 1] as number);

/** Feeds `count` zero bytes to SCTP's CRC, in logarithmic time. */
export function crc32cAfterZeros(crc: number, count: number): number {
  let result = crc;
  for (let k = 0, rest = count; rest !== 0; k++, rest >>>= 1) {
    if ((rest & 1) !== 0) result = multiply(ZERO_RUNS[k] as number, result);
  }
  return result;
}
