import { type Address, Protocol } from '@snf/packet';
import { loadAddress, storeAddress } from './address-words.ts';
import type { PoolPlan } from './pool-plan.ts';
import { PublicPorts } from './public-ports.ts';
import { RecordIndex } from './record-index.ts';
import { NONE, Rows } from './rows.ts';

/** Which ports a reservation is from. One with `none` holds only the address that its host is paired with. */
export enum Space {
  tcp = 0,
  udp = 1,
  icmp = 2,
  sctp = 3,
  dccp = 4,
  udpLite = 5,
  none = 6,
}

const SPACES: ReadonlyMap<number, Space> = new Map([
  [Protocol.tcp, Space.tcp],
  [Protocol.udp, Space.udp],
  [Protocol.icmp, Space.icmp],
  [Protocol.icmpv6, Space.icmp],
  [Protocol.sctp, Space.sctp],
  [Protocol.dccp, Space.dccp],
  [Protocol.udplite, Space.udpLite],
]);

const SPACE_BY_PROTOCOL: Uint8Array = Uint8Array.from({ length: 256 }, (_, at) => SPACES.get(at) ?? Space.none);

export function spaceOf(protocol: number, hasPort: boolean): number {
  return hasPort ? SPACE_BY_PROTOCOL[protocol] : Space.none;
}

/**
 * All pools share one table of reservations, so an id alone names one. `flows` counts its live flows. `readers` also
 * counts those that ended but were not recycled: their bindings still tell `pool`, `publicEnd` and `vlanKey`.
 */
export enum ReservationField {
  host = 0,
  holderEnd = 1,
  publicEnd = 2,
  pool = 3,
  flows = 4,
  readers = 5,
  vlanKey = 6,
}
export const RESERVATION_WORDS: number = 7;

/** A reservation spelled out, so that it can outlive its pool. */
export interface Mapping {
  readonly stage: number;
  readonly indexInStage: number;
  readonly tenant: number;
  readonly vlanKey: number;
  readonly space: number;
  readonly holderAddress: Address;
  readonly holderPort: number;
  readonly publicAddress: Address;
  readonly publicPort: number;
}

enum HostField {
  tenant = 0,
  vlanKey = 1,
  address = 2,
}

/** The reservations on one pool's addresses of one IP version. */
export class ReservationPool {
  /** Its place among the pools in use. */
  id: number = NONE;
  readonly plan: PoolPlan;
  private readonly addresses: readonly Address[];
  private readonly addressIndexes: Map<Address, number>;
  /** Most addresses that are asked about lie outside these, and hashing one costs far more than comparing it. */
  private readonly lowest: number;
  private readonly highest: number;
  private readonly ports: readonly PublicPorts[];
  private readonly records: Rows;
  private readonly byHolder: RecordIndex;
  private readonly hosts: Rows;
  private readonly hostIndex: RecordIndex;
  /** The two fields after a host's key. */
  private readonly pairedField: number;
  private readonly heldField: number;

  constructor(plan: PoolPlan, records: Rows) {
    this.plan = plan;
    this.addresses = plan.addresses;
    this.addressIndexes = new Map(this.addresses.map((address, index) => [address, index]));
    this.lowest = this.addresses.reduce((least: number, address) => Math.min(least, Number(address)), Infinity);
    this.highest = this.addresses.reduce((most: number, address) => Math.max(most, Number(address)), -Infinity);
    this.ports = Array.from(
      { length: Space.none },
      () => new PublicPorts(this.addresses.length, plan.firstPort, plan.lastPort),
    );
    this.records = records;
    this.byHolder = new RecordIndex(records, ReservationField.publicEnd);
    this.pairedField = HostField.address + (plan.isIpv6 ? 4 : 1);
    this.heldField = this.pairedField + 1;
    this.hosts = new Rows(this.heldField + 1);
    this.hostIndex = new RecordIndex(this.hosts, this.pairedField);
  }

  has(address: Address): boolean {
    return this.indexOf(address) !== NONE;
  }

  /** The reservation of a public address and port, if it belongs to this tenant. */
  findPublic(tenant: number, space: number, address: Address, port: number): number {
    const index = this.indexOf(address);
    if (index === NONE || space === Space.none) return NONE;
    const id = this.ports[space].ownerOf(index, port);
    if (id === NONE) return NONE;
    return this.hosts.get(this.records.get(id, ReservationField.host), HostField.tenant) === tenant ? id : NONE;
  }

  findHeld(tenant: number, vlanKey: number, space: number, address: Address, port: number): number {
    const host = this.findHost(tenant, vlanKey, address);
    return host === NONE ? NONE : this.findOfHost(host, space, port);
  }

  /** The holder's reservation, new if it has none, or NONE if there is no room. The caller must claim it. */
  reserve(tenant: number, vlanKey: number, space: number, address: Address, port: number, keepPort: boolean): number {
    const { hosts, records } = this;
    let host = this.findHost(tenant, vlanKey, address);
    if (host === NONE) {
      const paired = this.addressForNewHost(space);
      if (paired === NONE) return NONE;
      host = this.hostIndex.add();
      hosts.set(host, this.pairedField, paired);
    }
    const held = this.findOfHost(host, space, port);
    if (held !== NONE) return held;
    const paired = hosts.get(host, this.pairedField);
    if (space !== Space.none && !this.ports[space].hasRoom(paired)) return NONE;
    const id = this.byHolder.add();
    const publicPort = space === Space.none ? port : this.ports[space].take(paired, keepPort ? port : NONE, id);
    records.set(id, ReservationField.publicEnd, (paired << 16) | publicPort);
    records.set(id, ReservationField.pool, this.id);
    records.set(id, ReservationField.vlanKey, vlanKey);
    hosts.increase(host, this.heldField, 1);
    return id;
  }

  covers({ stage, space, publicAddress, publicPort }: Mapping): boolean {
    const { plan } = this;
    if (stage !== plan.stage || !this.has(publicAddress)) return false;
    return space === Space.none || (publicPort >= plan.firstPort && publicPort <= plan.lastPort);
  }

  /** The reservation that has a covered mapping's port, whoever holds it. */
  ownerOf({ space, publicAddress, publicPort }: Mapping): number {
    return space === Space.none ? NONE : this.ports[space].ownerOf(this.indexOf(publicAddress), publicPort);
  }

  /** The reservation that is exactly this covered mapping. */
  findMapping(mapping: Mapping): number {
    const { tenant, vlanKey, space, holderAddress, holderPort, publicAddress, publicPort } = mapping;
    const id =
      space === Space.none
        ? this.findHeld(tenant, vlanKey, space, holderAddress, holderPort)
        : this.findPublic(tenant, space, publicAddress, publicPort);
    if (id === NONE || this.publicAddress(id) !== publicAddress || this.publicPort(id) !== publicPort) return NONE;
    if (this.holderVlanKey(id) !== vlanKey) return NONE;
    return this.holderAddress(id) === holderAddress && this.holderPort(id) === holderPort ? id : NONE;
  }

  /**
   * Makes the record `id` a covered mapping whose port is free. After pools have changed, a holder may have two
   * reservations, and a host some that are not on its paired address.
   */
  adopt(id: number, { tenant, vlanKey, space, holderAddress, holderPort, publicAddress, publicPort }: Mapping): void {
    const index = this.indexOf(publicAddress);
    let host = this.findHost(tenant, vlanKey, holderAddress);
    if (host === NONE) {
      host = this.hostIndex.add();
      this.hosts.set(host, this.pairedField, index);
    }
    this.hosts.increase(host, this.heldField, 1);
    this.byHolder.key[ReservationField.host] = host;
    this.byHolder.key[ReservationField.holderEnd] = (space << 16) | holderPort;
    this.byHolder.insert(id);
    if (space !== Space.none) this.ports[space].take(index, publicPort, id);
    this.records.set(id, ReservationField.publicEnd, (index << 16) | publicPort);
    this.records.set(id, ReservationField.pool, this.id);
    this.records.set(id, ReservationField.vlanKey, vlanKey);
  }

  /** After `cancel`, only what a binding tells is valid: not the tenant or the holder. */
  mappingOf(id: number): Mapping {
    const host = this.records.get(id, ReservationField.host);
    return {
      stage: this.plan.stage,
      indexInStage: this.plan.indexInStage,
      tenant: this.hosts.get(host, HostField.tenant),
      vlanKey: this.holderVlanKey(id),
      space: this.spaceOf(id),
      holderAddress: this.holderAddress(id),
      holderPort: this.holderPort(id),
      publicAddress: this.publicAddress(id),
      publicPort: this.publicPort(id),
    };
  }

  /** Gives the port back, after the reservation's last flow. */
  cancel(id: number): void {
    const { records } = this;
    const host = records.get(id, ReservationField.host);
    const space = this.spaceOf(id);
    if (space !== Space.none) {
      this.ports[space].release(records.get(id, ReservationField.publicEnd) >>> 16, this.publicPort(id));
    }
    this.byHolder.remove(id);
    if (this.hosts.increase(host, this.heldField, -1) > 0) return;
    this.hostIndex.remove(host);
    this.hosts.free(host);
  }

  spaceOf(id: number): number {
    return this.records.get(id, ReservationField.holderEnd) >>> 16;
  }

  publicAddress(id: number): Address {
    return this.addresses[this.records.get(id, ReservationField.publicEnd) >>> 16];
  }

  publicPort(id: number): number {
    return this.records.get(id, ReservationField.publicEnd) & 0xffff;
  }

  holderAddress(id: number): Address {
    const { words, width } = this.hosts;
    return loadAddress(
      words,
      this.records.get(id, ReservationField.host) * width + HostField.address,
      this.plan.isIpv6,
    );
  }

  holderVlanKey(id: number): number {
    return this.records.get(id, ReservationField.vlanKey);
  }

  holderPort(id: number): number {
    return this.records.get(id, ReservationField.holderEnd) & 0xffff;
  }

  private indexOf(address: Address): number {
    // An IPv6 address is rounded as the bounds were, which keeps its order.
    const rounded = Number(address);
    return rounded < this.lowest || rounded > this.highest ? NONE : (this.addressIndexes.get(address) ?? NONE);
  }

  private addressForNewHost(space: number): number {
    if (space !== Space.none) return this.ports[space].nextAddress();
    // It needs no port yet, so a full address will do when there is no other.
    return this.addresses.length === 0 ? NONE : Math.max(0, this.ports[Space.udp].nextAddress());
  }

  private findHost(tenant: number, vlanKey: number, address: Address): number {
    const { key } = this.hostIndex;
    key[HostField.tenant] = tenant;
    key[HostField.vlanKey] = vlanKey;
    storeAddress(address, key, HostField.address);
    return this.hostIndex.find();
  }

  private findOfHost(host: number, space: number, port: number): number {
    const { key } = this.byHolder;
    key[ReservationField.host] = host;
    key[ReservationField.holderEnd] = (space << 16) | port;
    return this.byHolder.find();
  }
}
