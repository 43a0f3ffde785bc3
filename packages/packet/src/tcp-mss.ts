import { commit, repairTransportChecksum, sumWords, wordDelta } from './checksum.ts';
import { Protocol } from './constants.ts';
import { type Layout, Offset } from './layout.ts';

enum Option {
  end = 0,
  noOperation = 1,
  mss = 2,
  mssBytes = 4,
}

/** Of several such options the last counts, as it does for Linux. */
export function readMss(packet: Layout): number {
  let mss = 0;
  for (let at = findMss(packet, packet.transportAt + 20); at !== Offset.absent; at = findMss(packet, at + 2)) {
    mss = packet.view.getUint16(at);
  }
  return mss;
}

export function writeMss(packet: Layout, mss: number): void {
  const { view, transportAt } = packet;
  for (let at = findMss(packet, transportAt + 20); at !== Offset.absent; at = findMss(packet, at + 2)) {
    if (view.getUint16(at) === mss) continue;
    const wordAt = at - ((at - transportAt) & 1);
    const before = sumWords(view, wordAt, at + 2);
    view.setUint16(at, mss);
    const delta = wordDelta(before, sumWords(view, wordAt, at + 2));
    commit(packet, packet.checksumAt, at + 2, delta + repairTransportChecksum(packet, delta));
  }
}

/** Where the value of the first MSS option from `optionAt` on is. */
function findMss({ view, ipProtocol, headersEndAt }: Layout, optionAt: number): number {
  if (ipProtocol !== Protocol.tcp) return Offset.absent;
  let at = optionAt;
  while (at + Option.mssBytes <= headersEndAt) {
    const kind = view.getUint8(at);
    if (kind === Option.noOperation) {
      at++;
      continue;
    }
    const length = view.getUint8(at + 1);
    if (kind === Option.end || length < 2) break;
    if (kind === Option.mss && length === Option.mssBytes) return at + 2;
    at += length;
  }
  return Offset.absent;
}
