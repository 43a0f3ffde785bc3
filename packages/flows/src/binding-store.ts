import type { Address, FlowKey } from '@snf/packet';
import type { AddressIds } from './address-ids.ts';
import { storeAddress } from './address-words.ts';
import { BindingAt, keyBytes, PORTS_BYTES, RESERVATION_HEADER_BYTES, STAGE_BYTES } from './binding-layout.ts';
import { BindingView } from './binding-view.ts';
import { FlowDetail, FlowField, Kind } from './flow-record.ts';
import type { FlowTable } from './flow-table.ts';
import { portsOf } from './keys.ts';
import { Space } from './reservation-pool.ts';
import { type Reservations, ROLE_BITS } from './reservations.ts';
import { NONE, Rows } from './rows.ts';
import type { Translation } from './translator.ts';

/** An extra is an intermediate key with its stage, or a claim with the stage NONE. */
enum ExtraField {
  next = 0,
  stage = 1,
  value = 2,
}
const EXTRA_WORDS: number = 5;

/**
 * Keeps each flow's keys and claims, and writes them out as a binding. One translation with one claim fits the flow's
 * record and details; the rest hangs from it as a list.
 */
export class BindingStore {
  readonly bindingView: BindingView = new BindingView();
  private readonly flows: Rows;
  private readonly details: Rows;
  private readonly extras: Rows = new Rows(EXTRA_WORDS);
  private readonly addressIds: AddressIds;
  private readonly reservations: Reservations;
  private readonly addressWords: Int32Array = new Int32Array(4);
  private readonly viewed: DataView = new DataView(new ArrayBuffer(0xffff));

  constructor({ records, details }: FlowTable, addressIds: AddressIds, reservations: Reservations) {
    this.flows = records;
    this.details = details;
    this.addressIds = addressIds;
    this.reservations = reservations;
  }

  /** Takes over the translation's claims. */
  store(slot: number, tenant: number, vlanKey: number, kind: number, key: FlowKey, translation: Translation): void {
    const { count, stages, keys, claimCount, claims } = translation;
    const { words } = this.flows;
    const flowAt = slot * FlowField.words;
    words[flowAt + FlowField.tenant] = tenant;
    words[flowAt + FlowField.vlanKey] = vlanKey;
    words[flowAt + FlowField.kind] = count === 0 ? kind : kind | ((stages[count - 1] + 1) << Kind.bits);
    this.storeKey(key, words, flowAt + FlowField.original);
    this.storeKey(count === 0 ? key : keys[count - 1], words, flowAt + FlowField.final);
    this.details.set(slot, FlowDetail.claim, claimCount === 0 ? NONE : claims[0]);
    this.details.set(slot, FlowDetail.extras, NONE);
    for (let at = claimCount - 1; at > 0; at--) this.extras.set(this.prepend(slot, NONE), ExtraField.value, claims[at]);
    for (let at = count - 2; at >= 0; at--) {
      const extra = this.prepend(slot, stages[at]);
      this.storeKey(keys[at], this.extras.words, extra * EXTRA_WORDS + ExtraField.value);
    }
  }

  /** Lets go of an ended flow's reservations. Its binding can still be written. */
  release(slot: number): void {
    const claim = this.details.get(slot, FlowDetail.claim);
    if (claim === NONE) return;
    this.reservations.release(claim);
    for (let extra = this.firstExtra(slot); extra !== NONE; extra = this.next(extra)) {
      if (this.isClaim(extra)) this.reservations.release(this.extras.get(extra, ExtraField.value));
    }
  }

  forget(slot: number): void {
    const { flows, extras } = this;
    const isIpv6 = this.isIpv6(slot);
    const claim = this.details.get(slot, FlowDetail.claim);
    if (claim !== NONE) this.reservations.forget(claim);
    if (isIpv6) {
      this.forgetIpv6Key(flows, slot, FlowField.original);
      this.forgetIpv6Key(flows, slot, FlowField.final);
    }
    for (let extra = this.firstExtra(slot); extra !== NONE; ) {
      if (this.isClaim(extra)) this.reservations.forget(extras.get(extra, ExtraField.value));
      else if (isIpv6) this.forgetIpv6Key(extras, extra, ExtraField.value);
      const next = this.next(extra);
      extras.free(extra);
      extra = next;
    }
  }

  /** The ids of the stages that translated the flow. */
  stagesOf(slot: number): number[] {
    const stages: number[] = [];
    for (let extra = this.firstExtra(slot); extra !== NONE && !this.isClaim(extra); extra = this.next(extra)) {
      stages.push(this.extras.get(extra, ExtraField.stage));
    }
    if (this.lastStage(slot) !== NONE) stages.push(this.lastStage(slot));
    return stages;
  }

  /** Valid until the next call. */
  view(slot: number): BindingView {
    this.write(slot, this.viewed, 0);
    this.bindingView.bind(this.viewed, 0);
    return this.bindingView;
  }

  length(slot: number): number {
    const addressBytes = this.isIpv6(slot) ? 16 : 4;
    const translationBytes = STAGE_BYTES + keyBytes(addressBytes);
    const claimBytes = RESERVATION_HEADER_BYTES + addressBytes;
    let length = BindingAt.key + keyBytes(addressBytes);
    if (this.lastStage(slot) !== NONE) length += translationBytes;
    if (this.details.get(slot, FlowDetail.claim) !== NONE) length += claimBytes;
    for (let extra = this.firstExtra(slot); extra !== NONE; extra = this.next(extra)) {
      length += this.isClaim(extra) ? claimBytes : translationBytes;
    }
    return length;
  }

  write(slot: number, to: DataView, start: number): void {
    const { flows, extras } = this;
    const isIpv6 = this.isIpv6(slot);
    let at = this.writeKey(flows, slot, FlowField.original, isIpv6, to, start + BindingAt.key);
    let translations = 0;
    let extra = this.firstExtra(slot);
    for (; extra !== NONE && !this.isClaim(extra); extra = this.next(extra), translations++) {
      to.setUint16(at, extras.get(extra, ExtraField.stage));
      at = this.writeKey(extras, extra, ExtraField.value, isIpv6, to, at + STAGE_BYTES);
    }
    if (this.lastStage(slot) !== NONE) {
      to.setUint16(at, this.lastStage(slot));
      at = this.writeKey(flows, slot, FlowField.final, isIpv6, to, at + STAGE_BYTES);
      translations++;
    }
    let claims = 0;
    if (this.details.get(slot, FlowDetail.claim) !== NONE) {
      at = this.writeClaim(this.details.get(slot, FlowDetail.claim), to, at);
      claims++;
    }
    for (; extra !== NONE; extra = this.next(extra), claims++) {
      at = this.writeClaim(extras.get(extra, ExtraField.value), to, at);
    }
    to.setInt32(start + BindingAt.tenant, flows.get(slot, FlowField.tenant));
    to.setInt32(start + BindingAt.vlanKey, flows.get(slot, FlowField.vlanKey));
    to.setUint8(start + BindingAt.protocol, flows.get(slot, FlowField.kind) & 0xff);
    to.setUint8(start + BindingAt.addressBytes, isIpv6 ? 16 : 4);
    to.setUint8(start + BindingAt.translations, translations);
    to.setUint8(start + BindingAt.reservations, claims);
  }

  private writeKey(from: Rows, id: number, field: number, isIpv6: boolean, to: DataView, at: number): number {
    to.setInt32(at, from.get(id, field + 2));
    const dstAt = this.addressIds.write(from.get(id, field), isIpv6, to, at + PORTS_BYTES);
    return this.addressIds.write(from.get(id, field + 1), isIpv6, to, dstAt);
  }

  private writeClaim(claim: number, to: DataView, at: number): number {
    const id = claim >> ROLE_BITS;
    const detached = this.reservations.detachedMapping(id);
    const { stage, indexInStage } = detached ?? this.reservations.poolOf(id).plan;
    const space = detached?.space ?? this.reservations.poolOf(id).spaceOf(id);
    const address = detached?.publicAddress ?? this.reservations.poolOf(id).publicAddress(id);
    to.setUint16(at, stage);
    to.setUint16(at + 2, indexInStage);
    to.setUint8(at + 4, claim - (id << ROLE_BITS));
    to.setUint8(at + 5, space === Space.none ? 0 : 1);
    to.setUint16(at + 6, detached?.publicPort ?? this.reservations.poolOf(id).publicPort(id));
    to.setInt32(at + 8, detached?.vlanKey ?? this.reservations.poolOf(id).holderVlanKey(id));
    return this.writeAddress(address, to, at + RESERVATION_HEADER_BYTES);
  }

  private writeAddress(address: Address, to: DataView, at: number): number {
    const words = typeof address === 'bigint' ? 4 : 1;
    storeAddress(address, this.addressWords, 0);
    for (let word = 0; word < words; word++) to.setInt32(at + word * 4, this.addressWords[word]);
    return at + words * 4;
  }

  private storeKey(key: FlowKey, words: Int32Array, at: number): void {
    words[at] = this.addressIds.retain(key.srcAddress);
    words[at + 1] = this.addressIds.retain(key.dstAddress);
    words[at + 2] = portsOf(key);
  }

  private forgetIpv6Key(from: Rows, id: number, field: number): void {
    this.addressIds.releaseIpv6(from.get(id, field));
    this.addressIds.releaseIpv6(from.get(id, field + 1));
  }

  private prepend(slot: number, stage: number): number {
    const extra = this.extras.allocate();
    this.extras.set(extra, ExtraField.next, this.firstExtra(slot));
    this.extras.set(extra, ExtraField.stage, stage);
    this.details.set(slot, FlowDetail.extras, extra);
    return extra;
  }

  private isIpv6(slot: number): boolean {
    return (this.flows.get(slot, FlowField.kind) & Kind.ipv6) !== 0;
  }

  /** NONE for a flow that is not translated. */
  lastStage(slot: number): number {
    return (this.flows.get(slot, FlowField.kind) >> Kind.bits) - 1;
  }

  private firstExtra(slot: number): number {
    return this.details.get(slot, FlowDetail.extras);
  }

  private next(extra: number): number {
    return this.extras.get(extra, ExtraField.next);
  }

  private isClaim(extra: number): boolean {
    return this.extras.get(extra, ExtraField.stage) === NONE;
  }
}
