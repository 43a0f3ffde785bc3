/**
 * A binding, all big-endian:
 *
 *     header        i32 tenant, i32 VLAN key, u8 protocol, u8 bytes per address, u8 translations, u8 reservations
 *     key           u16 source port, u16 destination port, source address, destination address
 *     translations  u16 stage, key                                                   (in the chain's order)
 *     reservations  u16 stage, u16 pool, u8 role, u8 has a port, u16 port, i32 the holder's VLAN key, address
 *
 * A live pipeline may append the flow's origin, which starts with its tenant's name: u8 length, ASCII.
 *
 * A stage is given by its id and not by its place, so a binding holds in a chain that has gained or lost other NFs.
 */
export enum BindingAt {
  tenant = 0,
  vlanKey = 4,
  protocol = 8,
  addressBytes = 9,
  translations = 10,
  reservations = 11,
  key = 12,
}

export const STAGE_BYTES: number = 2;
export const PORTS_BYTES: number = 4;
export const RESERVATION_HEADER_BYTES: number = 12;

export function keyBytes(addressBytes: number): number {
  return PORTS_BYTES + 2 * addressBytes;
}
