import type { Address } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import { storeAddress } from './address-words.ts';
import { DatagramKey, readDatagramKey } from './fragment-table.ts';
import { RecentRecords } from './recent-records.ts';
import { NONE } from './rows.ts';
import type { Share } from './types.ts';

/** With so many ids in use, the next in turn is the one that was given longest ago. */
const MAX_TRIES: number = 64;
const RENEW_US: number = 1e6;

/**
 * Datagrams of several senders can leave a translation with the same addresses. Their receiver then has only the IP id
 * to tell their fragments apart, so one whose id is in use gets another.
 */
export class FragmentIds {
  /** By a datagram as it came, the id that it leaves with. */
  private readonly given: RecentRecords = new RecentRecords(DatagramKey.words, 1);
  /** The datagrams as they leave. */
  private readonly taken: RecentRecords = new RecentRecords(DatagramKey.words, 0);
  private readonly share: Share;
  private turn: number = 0;

  constructor(share: Share) {
    this.share = share;
  }

  /** The id for a fragment that leaves with these addresses. */
  idOf(packet: PacketView, tenant: number, src: Address, dst: Address, nowUs: number): number {
    const { given, taken } = this;
    readDatagramKey(packet, tenant, given.key);
    const known = given.find(nowUs);
    if (known !== NONE && given.ageUs(known, nowUs) < RENEW_US) return given.get(known, 0) >>> 0;

    taken.key.set(given.key);
    taken.key[DatagramKey.vlanKey] = 0;
    storeAddress(src, taken.key, DatagramKey.src);
    storeAddress(dst, taken.key, DatagramKey.dst);
    const ipId = known === NONE ? this.freeId(packet.ipId, nowUs) : given.get(known, 0) >>> 0;
    taken.key[DatagramKey.ipId] = ipId;
    taken.note(nowUs);
    given.set(given.note(nowUs), 0, ipId);
    return ipId;
  }

  /** Ingress points share public addresses, so each has its own part of the ids. */
  private freeId(wish: number, nowUs: number): number {
    const { index, count } = this.share;
    let ipId = wish;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      this.taken.key[DatagramKey.ipId] = ipId;
      if (ipId % count === index && this.taken.find(nowUs) === NONE) break;
      this.turn = (this.turn + 1) % Math.floor(0x1_0000 / count);
      ipId = this.turn * count + index;
    }
    return ipId;
  }
}
