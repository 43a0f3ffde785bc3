import type { Address, FlowKey } from '@snf/packet';
import { BindingAt, keyBytes, PORTS_BYTES, RESERVATION_HEADER_BYTES, STAGE_BYTES } from './binding-layout.ts';
import { Kind } from './flow-record.ts';
import { type Mapping, Space, spaceOf } from './reservation-pool.ts';
import { Role } from './reservations.ts';
import { canFollow, type StageIds } from './stage-ids.ts';
import { Translation } from './translator.ts';

/** All that a binding says. */
export interface BoundFlow {
  readonly tenant: number;
  readonly vlanKey: number;
  readonly kind: number;
  readonly key: FlowKey;
  /** Without claims, since reading takes nothing. */
  readonly translation: Translation;
  readonly mappings: readonly (Mapping & { readonly role: number })[];
}

/** Undefined if the bytes are not a binding, or one whose translations this chain cannot follow. */
export function readBinding(view: DataView, start: number, chain: StageIds): BoundFlow | undefined {
  if (!Number.isInteger(start) || start < 0 || start + BindingAt.key > view.byteLength) return undefined;
  const tenant = view.getInt32(start + BindingAt.tenant);
  const vlanKey = view.getInt32(start + BindingAt.vlanKey);
  const protocol = view.getUint8(start + BindingAt.protocol);
  const addressBytes = view.getUint8(start + BindingAt.addressBytes);
  if (addressBytes !== 4 && addressBytes !== 16) return undefined;
  const translationBytes = STAGE_BYTES + keyBytes(addressBytes);
  const reservationBytes = RESERVATION_HEADER_BYTES + addressBytes;
  const translationsAt = start + BindingAt.key + keyBytes(addressBytes);
  const reservationsAt = translationsAt + view.getUint8(start + BindingAt.translations) * translationBytes;
  const end = reservationsAt + view.getUint8(start + BindingAt.reservations) * reservationBytes;
  if (end > view.byteLength) return undefined;

  const addressAt = (at: number): Address =>
    addressBytes === 4 ? view.getUint32(at) : (view.getBigUint64(at) << 64n) | view.getBigUint64(at + 8);
  const keyAt = (at: number): FlowKey => ({
    protocol,
    srcAddress: addressAt(at + PORTS_BYTES),
    srcPort: view.getUint16(at),
    dstAddress: addressAt(at + PORTS_BYTES + addressBytes),
    dstPort: view.getUint16(at + 2),
  });

  const key = keyAt(start + BindingAt.key);
  const translation = new Translation();
  const { stages, keys } = translation;
  for (let at = translationsAt; at < reservationsAt; at += translationBytes) {
    stages.push(view.getUint16(at));
    translation.count = keys.push(keyAt(at + STAGE_BYTES));
  }
  if (!canFollow(chain, stages)) return undefined;

  const mappings: (Mapping & { role: number })[] = [];
  for (let at = reservationsAt; at < end; at += reservationBytes) {
    const stage = view.getUint16(at);
    const role = view.getUint8(at + 4);
    const hasPort = view.getUint8(at + 5);
    const step = stages.indexOf(stage);
    if (step === -1 || role > Role.hairpin || hasPort > 1) return undefined;
    if (hasPort ? !hasTranslatablePorts(protocol) : role === Role.hairpin) return undefined;
    // A hairpin's holder is where the stage sends the flow. Any other is an end of the key that reached the stage.
    const ends = role === Role.hairpin ? keys[step] : (keys[step - 1] ?? key);
    const mapping = {
      role,
      stage,
      indexInStage: view.getUint16(at + 2),
      tenant,
      vlanKey: view.getInt32(at + 8),
      space: spaceOf(protocol, hasPort === 1),
      holderAddress: role === Role.src ? ends.srcAddress : ends.dstAddress,
      holderPort: role === Role.src ? ends.srcPort : ends.dstPort,
      publicAddress: addressAt(at + RESERVATION_HEADER_BYTES),
      publicPort: view.getUint16(at + 6),
    };
    // Only a misdirected ICMP error leaves a port without a reservation where it could have one.
    translation.isProvisional ||=
      mapping.space === Space.none && hasTranslatablePorts(protocol) && mapping.holderPort !== 0;
    mappings.push(mapping);
  }
  return { tenant, vlanKey, kind: addressBytes === 4 ? protocol : protocol | Kind.ipv6, key, translation, mappings };
}

function hasTranslatablePorts(protocol: number): boolean {
  return spaceOf(protocol, true) !== Space.none;
}
