import type { PacketView } from '@snf/packet/internal';
import { BindingAt, keyBytes, PORTS_BYTES, STAGE_BYTES } from './binding-layout.ts';
import { hashKey } from './flow-table.ts';

// A hint tells `Admission.prefetch` where a packet's flow may be. It need only be right for most packets.

export function hintOf(packet: PacketView, tenant: number): number {
  const { view } = packet;
  const ports = (packet.srcPort << 16) | packet.dstPort;
  const src = view.getInt32(packet.srcAddressAt);
  return hashKey(tenant | 0, packet.vlanKey | 0, packet.protocol, src, view.getInt32(packet.dstAddressAt), ports);
}

/** For a binding's original key, or its last. */
export function bindingHintOf(view: DataView, at: number, isFinal: boolean): number {
  if (at + BindingAt.key > view.byteLength) return 0;
  const steps = isFinal ? view.getUint8(at + BindingAt.translations) : 0;
  const keyAt = at + BindingAt.key + steps * (STAGE_BYTES + keyBytes(4));
  if (keyAt + keyBytes(4) > view.byteLength) return 0;
  return hashKey(
    view.getInt32(at + BindingAt.tenant),
    view.getInt32(at + BindingAt.vlanKey),
    view.getUint8(at + BindingAt.protocol),
    view.getInt32(keyAt + PORTS_BYTES),
    view.getInt32(keyAt + PORTS_BYTES + 4),
    view.getInt32(keyAt),
  );
}
