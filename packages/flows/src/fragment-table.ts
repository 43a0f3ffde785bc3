import { type PacketView, peekIntoFragment } from '@snf/packet/internal';
import { Kind } from './flow-record.ts';
import { ProbeAt, readAddresses, readProbe } from './probe.ts';
import { RecentRecords } from './recent-records.ts';
import { NONE } from './rows.ts';

/** What tells one datagram from the others. */
export enum DatagramKey {
  src = 0,
  dst = 4,
  tenant = 8,
  vlanKey = 9,
  kind = 10,
  ipId = 11,
  words = 12,
}

enum Value {
  /** Of its fragments so far. */
  bytes = 0,
  /** 0 until its last fragment has come. */
  totalBytes = 1,
  /** 1 while its first fragment has only been foreseen. */
  awaitsFirst = 2,
  probe = 3,
}

/** A datagram's fragments are sent together, so after this long its id may be another's. */
const PROMPT_US: number = 1e6;
const MORE_FRAGMENTS: number = 1;

export function readDatagramKey(packet: PacketView, tenant: number, key: Int32Array): void {
  key.fill(0, 0, DatagramKey.tenant);
  readAddresses(packet, key, DatagramKey.src, DatagramKey.dst);
  key[DatagramKey.tenant] = tenant;
  key[DatagramKey.vlanKey] = packet.vlanKey;
  // IPv6 names a datagram without its protocol, which may stand behind headers that only the first fragment has.
  key[DatagramKey.kind] = packet.ipVersion === 4 ? packet.protocol : Kind.ipv6;
  key[DatagramKey.ipId] = packet.ipId;
}

/** Gives later fragments, which carry no ports, the probe of their first. */
export class FragmentTable {
  /** Whether an open tunnel's fragments belong to the flow of the packet in them. No translation could follow that. */
  looksIntoTunnels: boolean = true;
  private readonly datagrams: RecentRecords = new RecentRecords(DatagramKey.words, Value.probe + ProbeAt.words);
  /** The datagram whose first fragment a look ahead is to find, and the nearest one found. */
  private readonly sought: Int32Array = new Int32Array(DatagramKey.words);
  private readonly foreseen: Int32Array = new Int32Array(ProbeAt.words);
  private foreseenUs: number = Infinity;

  /** Fills `probe`. False if it takes a look ahead; after one, a fragment without a first has no ports. */
  read(packet: PacketView, tenant: number, nowUs: number, lookedAhead: boolean, probe: Int32Array): boolean {
    const { datagrams } = this;
    readDatagramKey(packet, tenant, datagrams.key);
    this.readProbe(packet, probe);
    let id = datagrams.find(nowUs);
    if (packet.fragmentOffset === 0) {
      if (id === NONE || datagrams.get(id, Value.awaitsFirst) === 0) id = this.begin(nowUs);
      datagrams.set(id, Value.awaitsFirst, 0);
      this.storeProbe(id, probe);
    } else if (id === NONE || !this.lacks(id, packet) || datagrams.ageUs(id, nowUs) > PROMPT_US) {
      if (!lookedAhead) {
        this.sought.set(datagrams.key);
        this.foreseenUs = Infinity;
        return false;
      }
      id = this.settleDoubt(id, packet, nowUs);
      if (id === NONE) return true;
    }
    const bytes = bytesOf(packet);
    datagrams.set(id, Value.bytes, datagrams.get(id, Value.bytes) + bytes);
    if ((packet.ipFlags & MORE_FRAGMENTS) === 0) datagrams.set(id, Value.totalBytes, packet.fragmentOffset + bytes);
    for (let word = 0; word < ProbeAt.words; word++) probe[word] = datagrams.get(id, Value.probe + word);
    return true;
  }

  /** Shows a packet that is still to come, after `read` gave false. */
  foresee(packet: PacketView, tenant: number, timeUs: number): void {
    if (this.foreseenUs !== Infinity || !packet.isFragment || packet.fragmentOffset !== 0) return;
    readDatagramKey(packet, tenant, this.datagrams.key);
    if (!this.isSought()) return;
    this.readProbe(packet, this.foreseen);
    this.foreseenUs = timeUs;
  }

  /** This first fragment is read next, after the later ones that were held for it. */
  announce(packet: PacketView, tenant: number, nowUs: number): void {
    readDatagramKey(packet, tenant, this.datagrams.key);
    this.readProbe(packet, this.foreseen);
    this.beginAhead(nowUs);
  }

  private readProbe(fragment: PacketView, probe: Int32Array): void {
    const looksInside = this.looksIntoTunnels && fragment.depth < fragment.depthLimit;
    const packet = (looksInside && peekIntoFragment(fragment)) || fragment;
    readProbe(packet, probe);
    probe[ProbeAt.vlanKey] = packet.vlanKey;
    probe[ProbeAt.networkKey] = packet.networkKey;
  }

  /** Picks between the datagram that had this id, if any, and the one that was foreseen. */
  private settleDoubt(earlier: number, packet: PacketView, nowUs: number): number {
    const { datagrams } = this;
    const untilForeseenUs = this.isSought() ? this.foreseenUs - nowUs : Infinity;
    this.foreseenUs = Infinity;
    const ageUs = earlier === NONE ? Infinity : datagrams.ageUs(earlier, nowUs);
    const isLacking = earlier !== NONE && this.lacks(earlier, packet);
    if (isLacking && ageUs <= untilForeseenUs) return earlier;
    // A prompt fragment that the datagram has already is a copy.
    if (untilForeseenUs > PROMPT_US && ageUs <= PROMPT_US) return earlier;
    if (untilForeseenUs === Infinity) return NONE;
    return this.beginAhead(nowUs);
  }

  private beginAhead(nowUs: number): number {
    const id = this.begin(nowUs);
    this.datagrams.set(id, Value.awaitsFirst, 1);
    this.storeProbe(id, this.foreseen);
    return id;
  }

  /** Whether the datagram has room left for this later fragment. */
  private lacks(id: number, packet: PacketView): boolean {
    const totalBytes = this.datagrams.get(id, Value.totalBytes);
    if (totalBytes === 0) return true;
    return (packet.ipFlags & MORE_FRAGMENTS) !== 0 && this.datagrams.get(id, Value.bytes) < totalBytes;
  }

  private begin(nowUs: number): number {
    const id = this.datagrams.note(nowUs);
    this.datagrams.set(id, Value.bytes, 0);
    this.datagrams.set(id, Value.totalBytes, 0);
    return id;
  }

  private storeProbe(id: number, probe: Int32Array): void {
    for (let word = 0; word < ProbeAt.words; word++) this.datagrams.set(id, Value.probe + word, probe[word]);
  }

  private isSought(): boolean {
    for (let word = 0; word < DatagramKey.words; word++)
      if (this.datagrams.key[word] !== this.sought[word]) return false;
    return true;
  }
}

function bytesOf(packet: PacketView): number {
  const dataAt = packet.ipVersion === 4 ? packet.ipPayloadAt : packet.fragmentHeaderAt + 8;
  return packet.ipAt + packet.ipLength - dataAt;
}
