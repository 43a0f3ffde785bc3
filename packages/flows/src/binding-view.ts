import type { Address, FlowKey } from '@snf/packet';
import { flipPlainEnds, type PacketView } from '@snf/packet/internal';
import { BindingAt, keyBytes, PORTS_BYTES, RESERVATION_HEADER_BYTES, STAGE_BYTES } from './binding-layout.ts';
import { swap } from './flow-table.ts';
import type { StageIds } from './stage-ids.ts';
import { PacketFlag } from './types.ts';

enum Ipv4Key {
  addressesAt = 4,
  bytes = 12,
  nextAt = 14,
}

const NO_STAGE: number = -1;
const UNBOUND: DataView = new DataView(new ArrayBuffer(0));

/** Plain fields rather than getters, so that an NF can spread, emit or keep a copy of a key. */
class DecodedKey implements FlowKey {
  protocol: number = 0;
  srcAddress: Address = 0;
  srcPort: number = 0;
  dstAddress: Address = 0;
  dstPort: number = 0;
}

/** Reads the keys in a flow's binding, for the NF at the place `stage`. `keyBefore` and `keyAfter` each reuse one object. */
export class BindingView {
  /** Without the chain's ids, only the flow's original key can be read. */
  stageIds: StageIds = [];
  private view: DataView = UNBOUND;
  private at: number = 0;
  /** The stage whose keys `before` and `after` hold, and whether it translated. */
  private stage: number = NO_STAGE;
  private isTranslated: boolean = false;
  private readonly before: DecodedKey = new DecodedKey();
  private readonly after: DecodedKey = new DecodedKey();

  bind(view: DataView, at: number): void {
    if (this.view !== view) this.view = view;
    this.at = at;
    this.stage = NO_STAGE;
  }

  get tenant(): number {
    return this.view.getInt32(this.at + BindingAt.tenant);
  }

  /** `length` is that of the binding with any origin. A tenant with no name there goes by its number. */
  tenantName(length: number): string {
    const { view, at } = this;
    const addressBytes = view.getUint8(at + BindingAt.addressBytes);
    const originAt =
      BindingAt.key +
      keyBytes(addressBytes) +
      view.getUint8(at + BindingAt.translations) * (STAGE_BYTES + keyBytes(addressBytes)) +
      view.getUint8(at + BindingAt.reservations) * (RESERVATION_HEADER_BYTES + addressBytes);
    const nameLength = originAt < length ? view.getUint8(at + originAt) : 0;
    if (nameLength === 0) return String(this.tenant);
    return String.fromCharCode(...new Uint8Array(view.buffer, view.byteOffset + at + originAt + 1, nameLength));
  }

  /** The key as it reaches `stage`, with the sender of the flow's first packet as its source. */
  keyBefore(stage: number): FlowKey {
    if (stage !== this.stage) this.load(stage);
    return this.before;
  }

  /** The key that `stage` translated the flow to, if it did. */
  keyAfter(stage: number): FlowKey | undefined {
    if (stage !== this.stage) this.load(stage);
    return this.isTranslated === true ? this.after : undefined;
  }

  /** Applies the translation of `stage` to a plain packet, straight from the bytes. `flags` are PacketFlag bits. */
  rewritePlain(packet: PacketView, stage: number, flags: number): void {
    const { view } = this;
    const beforeAt = this.locate(stage, Ipv4Key.bytes);
    if (beforeAt < 0) return;
    const afterAt = beforeAt + Ipv4Key.nextAt;
    const fromAt = flags & PacketFlag.returning ? afterAt : beforeAt;
    const toAt = flags & PacketFlag.returning ? beforeAt : afterAt;
    const { view: frame, ipAt } = packet;
    const isReverse = (flags & PacketFlag.reverse) !== 0;
    const srcAt = Ipv4Key.addressesAt + (isReverse ? 4 : 0);
    const dstAt = Ipv4Key.addressesAt + (isReverse ? 0 : 4);
    const src = view.getInt32(toAt + srcAt);
    const dst = view.getInt32(toAt + dstAt);
    const ports = view.getInt32(toAt);
    const changed = ports ^ view.getInt32(fromAt);
    // Only what the stage translates is set: an earlier NF may have changed the rest.
    const mask = (changed >>> 16 === 0 ? 0 : ~0xffff) | ((changed & 0xffff) === 0 ? 0 : 0xffff);
    flipPlainEnds(
      packet,
      src === view.getInt32(fromAt + srcAt) ? 0 : src ^ frame.getInt32(ipAt + 12),
      dst === view.getInt32(fromAt + dstAt) ? 0 : dst ^ frame.getInt32(ipAt + 16),
      (frame.getInt32(ipAt + 20) ^ (isReverse ? swap(ports) : ports)) & (isReverse ? swap(mask) : mask),
    );
  }

  /** Where the key that reaches `stage` starts; the complement of that if the stage did not translate it. */
  private locate(stage: number, length: number): number {
    const { view, at, stageIds } = this;
    let keyAt = at + BindingAt.key;
    let left = view.getUint8(at + BindingAt.translations);
    for (let place = 0; left > 0 && place <= stage && place < stageIds.length; place++) {
      if (view.getUint16(keyAt + length) !== stageIds[place]) continue;
      if (place === stage) return keyAt;
      keyAt += length + STAGE_BYTES;
      left--;
    }
    return ~keyAt;
  }

  private load(stage: number): void {
    const { view, at } = this;
    const protocol = view.getUint8(at + BindingAt.protocol);
    const addressBytes = view.getUint8(at + BindingAt.addressBytes);
    const length = keyBytes(addressBytes);
    const keyAt = this.locate(stage, length);
    this.stage = stage;
    this.isTranslated = keyAt >= 0;
    decode(view, this.isTranslated ? keyAt : ~keyAt, protocol, addressBytes, this.before);
    if (this.isTranslated) decode(view, keyAt + length + STAGE_BYTES, protocol, addressBytes, this.after);
  }
}

function decode(view: DataView, keyAt: number, protocol: number, addressBytes: number, key: DecodedKey): void {
  const srcAt = keyAt + PORTS_BYTES;
  const ports = view.getInt32(keyAt);
  key.protocol = protocol;
  key.srcPort = ports >>> 16;
  key.dstPort = ports & 0xffff;
  if (addressBytes === 4) {
    key.srcAddress = view.getUint32(srcAt);
    key.dstAddress = view.getUint32(srcAt + 4);
  } else {
    key.srcAddress = readIpv6(view, srcAt);
    key.dstAddress = readIpv6(view, srcAt + 16);
  }
}

function readIpv6(view: DataView, at: number): bigint {
  return (view.getBigUint64(at) << 64n) | view.getBigUint64(at + 8);
}
