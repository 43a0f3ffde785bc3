import type { PacketView } from '@snf/packet/internal';
import { Arena, NONE } from './arena.ts';
import { IPV6_KIND, PROBE_WORDS, readAddresses } from './probe.ts';
import { RecordIndex } from './record-index.ts';

const MAX_DATAGRAMS: number = 1 << 16;
const LIFETIME_US: number = 30e6;

enum Field {
  src = 0,
  dst = 4,
  tenant = 8,
  vlanKey = 9,
  kind = 10,
  ipId = 11,
  turn = 12,
  probe = 13,
}

/** Remembers the probes of the latest first fragments, for the later ones, which carry no ports. */
export class FragmentTable {
  private readonly records: Arena = new Arena(Field.probe + PROBE_WORDS);
  private readonly index: RecordIndex = new RecordIndex(this.records, Field.turn);
  /** Two rings by turn, which grow to MAX_DATAGRAMS: a new entry then displaces the oldest. */
  private readonly ids: number[] = [];
  private readonly notedUs: number[] = [];
  private nextTurn: number = 0;

  /** Copies the probe of this datagram's first fragment, if it is known. */
  recall(packet: PacketView, tenant: number, nowUs: number, probe: Int32Array): boolean {
    const id = this.find(packet, tenant);
    if (id === NONE || nowUs - this.notedUs[this.records.get(id, Field.turn)] > LIFETIME_US) return false;
    for (let word = 0; word < PROBE_WORDS; word++) probe[word] = this.records.get(id, Field.probe + word);
    return true;
  }

  note(packet: PacketView, tenant: number, nowUs: number, probe: Int32Array): void {
    const { records, ids } = this;
    const turn = this.nextTurn;
    this.nextTurn = (turn + 1) % MAX_DATAGRAMS;
    if (turn < ids.length && ids[turn] !== NONE) {
      this.index.remove(ids[turn]);
      records.free(ids[turn]);
    }
    let id = this.find(packet, tenant);
    if (id === NONE) id = this.index.add();
    else ids[records.get(id, Field.turn)] = NONE;
    ids[turn] = id;
    this.notedUs[turn] = nowUs;
    records.set(id, Field.turn, turn);
    for (let word = 0; word < PROBE_WORDS; word++) records.set(id, Field.probe + word, probe[word]);
  }

  private find(packet: PacketView, tenant: number): number {
    const { key } = this.index;
    for (let word = 0; word < Field.tenant; word++) key[word] = 0;
    readAddresses(packet, key, Field.src, Field.dst);
    key[Field.tenant] = tenant;
    key[Field.vlanKey] = packet.vlanKey;
    // IPv6 names a datagram without its protocol, which may stand behind headers that only the first fragment has.
    key[Field.kind] = packet.ipVersion === 4 ? packet.protocol : IPV6_KIND;
    key[Field.ipId] = packet.ipId;
    return this.index.find();
  }
}
