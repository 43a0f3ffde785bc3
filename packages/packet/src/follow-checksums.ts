import {
  commit,
  fold,
  longDelta,
  repairIpv4Checksum,
  repairTransportChecksum,
  sumWords,
  wordDelta,
} from './checksum.ts';
import { isChecksumUnset, isWhole, sctpChecksum, transportSum, writeTransportChecksum } from './compute-checksums.ts';
import { crc32cAfterZeros, crc32cStep } from './crc.ts';
import { coverageEndAt } from './edit-payload.ts';
import { ChecksumRule, Offset } from './layout.ts';
import type { PacketView } from './packet-view.ts';

/**
 * Makes each checksum of `now` as right or as wrong as it was in `before`, a copy. That does not depend on who has
 * repaired how much since, so it can be mixed with setters and with a caller's own repairs, and be done twice.
 * The two are the same from `sameAt` on, an offset in `now`.
 */
export function followChecksums(before: PacketView, now: PacketView, sameAt: number): void {
  const shift = now.ipAt - before.ipAt;
  const { quote } = now;
  if (quote !== undefined && before.quote?.ipAt === quote.ipAt - shift) followChecksums(before.quote, quote, sameAt);
  if (now.version === 4) followIpv4(before, now);
  if (now.checksumAt === Offset.absent) return;
  const isSctp = now.checksumRules === ChecksumRule.crc32c;
  const isSameKind = before.checksumAt === now.checksumAt - shift && before.checksumRules === now.checksumRules;
  if (!isSameKind || before.checksumAt === Offset.absent) renew(now);
  else if (isChecksumUnset(before)) return;
  else if (isSctp) followSctp(before, now, sameAt);
  else followSum(before, now, sameAt);
}

/**
 * Whether a checksum that has changed, and no longer has its old error, was meant to: the caller wrote it and nothing
 * that it covers, or wrote it as part of an ICMP error's payload.
 */
function isMeant(now: PacketView, at: number, isAlone: boolean): boolean {
  const frame = now.quotedBy ?? now;
  if (frame !== now && !frame.isQuoteEdited) return true;
  const wasRepaired = at >= frame.frameAt + frame.changedStart && at < frame.frameAt + frame.changedEnd;
  return isAlone && !wasRepaired;
}

function canRecompute(now: PacketView): boolean {
  return (now.quotedBy ?? now).payloadReadable && isWhole(now);
}

function isZero(delta: number): boolean {
  return delta % 0xffff === 0;
}

function ipv4Sum({ view, ipAt, ipPayloadAt, headersEndAt }: PacketView): number {
  return sumWords(view, ipAt, Math.min(ipPayloadAt, headersEndAt));
}

function followIpv4(before: PacketView, now: PacketView): void {
  const at = now.ipAt + 10;
  const sum = ipv4Sum(now);
  const gain = wordDelta(ipv4Sum(before), sum);
  if (isZero(gain)) return;
  const ownGain = wordDelta(before.view.getUint16(before.ipAt + 10), now.view.getUint16(at));
  if (!isZero(ownGain) && (sum === 0xffff || isMeant(now, at, isZero(gain - ownGain)))) return;
  commit(now, at, at + 2, repairIpv4Checksum(now, gain));
}

function followSum(before: PacketView, now: PacketView, sameAt: number): void {
  const { view, checksumAt: at } = now;
  const shift = now.ipAt - before.ipAt;
  const hasSameCoverage = coverageEndAt(before) + shift === coverageEndAt(now);
  const frame = now.quotedBy ?? now;
  const limitAt = hasSameCoverage ? sameAt : Math.min(frame.capturedEndAt, frame.presentEndAt);
  const sumOf = (packet: PacketView, endAt: number): number =>
    transportSum(packet, Math.max(packet.checksumAt + 2, Math.min(endAt, coverageEndAt(packet))));
  const gain = wordDelta(sumOf(before, limitAt - shift), sumOf(now, limitAt));
  const ownGain = wordDelta(before.view.getUint16(before.checksumAt), view.getUint16(at));
  const isUnset = isChecksumUnset(now);
  if (isUnset ? now.version === 4 : isZero(gain)) return;
  if (isUnset || !isZero(ownGain)) {
    if (isMeant(now, at, isZero(gain - ownGain))) return;
    if (!isUnset && canRecompute(now) && transportSum(now) === 0xffff) return;
  }
  // IPv6 has no unset checksum, so this is the other zero.
  if (isUnset) view.setUint16(at, 0xffff);
  commit(now, at, at + 2, repairTransportChecksum(now, fold(gain)));
}

/** A CRC is linear, so the bits that have flipped tell how it changes. */
function followSctp(before: PacketView, now: PacketView, sameAt: number): void {
  const { view, checksumAt: at } = now;
  const shift = now.ipAt - before.ipAt;
  const endAt = Math.max(now.transportAt, Math.min(sameAt, now.capturedEndAt, before.capturedEndAt + shift));
  let flips = 0;
  for (let i = now.transportAt; i < endAt; i++) {
    flips = crc32cStep(flips, i >= at && i < at + 4 ? 0 : now.bytes[i] ^ before.bytes[i - shift]);
  }
  const old = before.view.getInt32(before.checksumAt, true);
  const found = view.getInt32(at, true);
  const wanted = old ^ crc32cAfterZeros(flips, Math.max(0, now.sctpEndAt - endAt));
  if (found === wanted) return;
  if (found !== old && (isMeant(now, at, flips === 0) || (canRecompute(now) && found === sctpChecksum(now)))) return;
  const word = view.getUint32(at);
  view.setInt32(at, wanted, true);
  commit(now, at, at + 4, longDelta(word, view.getUint32(at)));
}

/** For a packet that has become one of another protocol, whose checksum has no past. */
function renew(now: PacketView): void {
  if (now.quotedBy !== undefined || !canRecompute(now) || (now.version === 4 && isChecksumUnset(now))) return;
  writeTransportChecksum(now);
}
