import { createHmac } from 'node:crypto';

export const SEAL_BYTES: number = 8;

/** SipHash's 128-bit key, as four little-endian words. */
export type SealKey = readonly [number, number, number, number];

export function sealKeyOf(secret: Uint8Array, tenant: string): SealKey {
  const digest = createHmac('sha256', secret).update(tenant).digest();
  return [digest.readInt32LE(0), digest.readInt32LE(4), digest.readInt32LE(8), digest.readInt32LE(12)];
}

/** Of the sum of two low halves. */
function carry(one: number, other: number): number {
  return ((one & other) | ((one | other) & ~(one + other))) >>> 31;
}

/**
 * Writes the SipHash-2-4 of the bytes that follow the seal, up to `endAt`. It may run for every packet, where a call
 * of node:crypto would allocate and cost microseconds. Each 64-bit word is a low and a high half.
 */
export function writeSeal(key: SealKey, view: DataView, sealAt: number, endAt: number): void {
  const firstAt = sealAt + SEAL_BYTES;
  let aLow = key[0] ^ 0x70736575;
  let aHigh = key[1] ^ 0x736f6d65;
  let bLow = key[2] ^ 0x6e646f6d;
  let bHigh = key[3] ^ 0x646f7261;
  let cLow = key[0] ^ 0x6e657261;
  let cHigh = key[1] ^ 0x6c796765;
  let dLow = key[2] ^ 0x79746573;
  let dHigh = key[3] ^ 0x74656462;
  for (let at = firstAt; at <= endAt + 8; at += 8) {
    const isFinal = at > endAt;
    let low = 0;
    let high = 0;
    if (isFinal) cLow ^= 0xff;
    else if (at + 8 <= endAt) {
      low = view.getInt32(at, true);
      high = view.getInt32(at + 4, true);
    } else {
      high = (endAt - firstAt) << 24;
      for (let i = 0; at + i < endAt; i++) {
        if (i < 4) low |= view.getUint8(at + i) << (8 * i);
        else high |= view.getUint8(at + i) << (8 * (i - 4));
      }
    }
    dLow ^= low;
    dHigh ^= high;
    // A round is two like halves, with other rotations and with a and c changing places.
    for (let half = 0; half < (isFinal ? 8 : 4); half++) {
      const bBits = half & 1 ? 17 : 13;
      const dBits = half & 1 ? 21 : 16;
      const abLow = (aLow + bLow) | 0;
      const abHigh = (aHigh + bHigh + carry(aLow, bLow)) | 0;
      aHigh = (cHigh + dHigh + carry(cLow, dLow)) | 0;
      aLow = (cLow + dLow) | 0;
      const bTurned = (bLow << bBits) | (bHigh >>> (32 - bBits));
      bHigh = ((bHigh << bBits) | (bLow >>> (32 - bBits))) ^ abHigh;
      bLow = bTurned ^ abLow;
      const dTurned = (dLow << dBits) | (dHigh >>> (32 - dBits));
      dHigh = ((dHigh << dBits) | (dLow >>> (32 - dBits))) ^ aHigh;
      dLow = dTurned ^ aLow;
      cLow = abHigh;
      cHigh = abLow;
    }
    aLow ^= low;
    aHigh ^= high;
  }
  view.setInt32(sealAt, aLow ^ bLow ^ cLow ^ dLow, true);
  view.setInt32(sealAt + 4, aHigh ^ bHigh ^ cHigh ^ dHigh, true);
}
