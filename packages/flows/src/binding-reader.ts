import type { Address, FlowKey } from '@snf/packet';
import { BindingAt, keyBytes, PORTS_BYTES, RESERVATION_HEADER_BYTES, STAGE_BYTES } from './binding-layout.ts';
import { Kind } from './flow-record.ts';
import { type Mapping, Space, spaceOf } from './reservation-pool.ts';
import { Role } from './reservations.ts';
import { canFollow, type StageIds } from './stage-ids.ts';
import { Translation } from './translator.ts';

class ReadKey implements FlowKey {
  protocol: number = 0;
  srcAddress: Address = 0;
  srcPort: number = 0;
  dstAddress: Address = 0;
  dstPort: number = 0;
}

class ReadMapping implements Mapping {
  role: number = 0;
  stage: number = 0;
  indexInStage: number = 0;
  tenant: number = 0;
  vlanKey: number = 0;
  space: number = 0;
  holderAddress: Address = 0;
  holderPort: number = 0;
  publicAddress: Address = 0;
  publicPort: number = 0;
}

/** All that a binding says. A takeover reads millions, so an instance is reused, with its keys and mappings. */
export class BoundFlow {
  tenant: number = 0;
  vlanKey: number = 0;
  kind: number = 0;
  readonly key: ReadKey = new ReadKey();
  /** Without claims, since reading takes nothing. */
  readonly translation: Translation = new Translation();
  readonly mappings: ReadMapping[] = [];
  private addressBytes: number = 0;

  /** False if the bytes are not a binding, or one whose translations this chain cannot follow. */
  read(view: DataView, start: number, chain: StageIds): boolean {
    if (!Number.isInteger(start) || start < 0 || start + BindingAt.key > view.byteLength) return false;
    const protocol = view.getUint8(start + BindingAt.protocol);
    const addressBytes = view.getUint8(start + BindingAt.addressBytes);
    if (addressBytes !== 4 && addressBytes !== 16) return false;
    const translations = view.getUint8(start + BindingAt.translations);
    const reservations = view.getUint8(start + BindingAt.reservations);
    const translationBytes = STAGE_BYTES + keyBytes(addressBytes);
    const reservationBytes = RESERVATION_HEADER_BYTES + addressBytes;
    let at = start + BindingAt.key + keyBytes(addressBytes);
    if (at + translations * translationBytes + reservations * reservationBytes > view.byteLength) return false;

    const { translation, mappings } = this;
    const { stages, keys } = translation;
    this.tenant = view.getInt32(start + BindingAt.tenant);
    this.vlanKey = view.getInt32(start + BindingAt.vlanKey);
    this.kind = addressBytes === 4 ? protocol : protocol | Kind.ipv6;
    this.addressBytes = addressBytes;
    this.readKey(view, start + BindingAt.key, this.key);
    translation.count = translations;
    translation.claimCount = 0;
    translation.isProvisional = false;
    if (stages.length > translations) stages.length = keys.length = translations;
    for (let step = 0; step < translations; step++, at += translationBytes) {
      stages[step] = view.getUint16(at);
      keys[step] ??= new ReadKey();
      this.readKey(view, at + STAGE_BYTES, keys[step]);
    }
    if (mappings.length > reservations) mappings.length = reservations;
    for (let index = 0; index < reservations; index++, at += reservationBytes) {
      mappings[index] ??= new ReadMapping();
      if (!this.readMapping(view, at, mappings[index])) return false;
    }
    return canFollow(chain, stages);
  }

  private readKey(view: DataView, at: number, key: ReadKey): void {
    key.protocol = this.kind & Kind.protocol;
    key.srcPort = view.getUint16(at);
    key.dstPort = view.getUint16(at + 2);
    key.srcAddress = this.readAddress(view, at + PORTS_BYTES);
    key.dstAddress = this.readAddress(view, at + PORTS_BYTES + this.addressBytes);
  }

  private readMapping(view: DataView, at: number, mapping: ReadMapping): boolean {
    const { translation } = this;
    const { protocol } = this.key;
    const stage = view.getUint16(at);
    const role = view.getUint8(at + 4);
    const hasPort = view.getUint8(at + 5);
    const step = translation.stages.indexOf(stage);
    const portSpace = spaceOf(protocol, true);
    if (step === -1 || role > Role.hairpin || hasPort > 1) return false;
    if (hasPort ? portSpace === Space.none : role === Role.hairpin) return false;
    // A hairpin's holder is where the stage sends the flow. Any other is an end of the key that reached the stage.
    const endsStep = role === Role.hairpin ? step : step - 1;
    const ends = endsStep < 0 ? this.key : translation.keys[endsStep];
    mapping.role = role;
    mapping.stage = stage;
    mapping.indexInStage = view.getUint16(at + 2);
    mapping.tenant = this.tenant;
    mapping.vlanKey = view.getInt32(at + 8);
    mapping.space = hasPort ? portSpace : Space.none;
    mapping.holderAddress = role === Role.src ? ends.srcAddress : ends.dstAddress;
    mapping.holderPort = role === Role.src ? ends.srcPort : ends.dstPort;
    mapping.publicAddress = this.readAddress(view, at + RESERVATION_HEADER_BYTES);
    mapping.publicPort = view.getUint16(at + 6);
    // Only a misdirected ICMP error leaves a port without a reservation where it could have one.
    translation.isProvisional ||= !hasPort && portSpace !== Space.none && mapping.holderPort !== 0;
    return true;
  }

  private readAddress(view: DataView, at: number): Address {
    return this.addressBytes === 4 ? view.getUint32(at) : (view.getBigUint64(at) << 64n) | view.getBigUint64(at + 8);
  }
}
