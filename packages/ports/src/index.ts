import type { Ingress, Port, PortListener } from './port.ts';
import { openTunPort } from './tun-port.ts';
import { openTunnelPort } from './tunnel-port.ts';

export { openTun } from './tun-device.ts';

/** Starts reading. Rejects, with the cause in words for the user, if the ingress cannot be opened. */
export function openPort(ingress: Ingress, listener: PortListener): Promise<Port> {
  return ingress.kind === 'tun' ? openTunPort(ingress, listener) : openTunnelPort(ingress, listener);
}
export type { Ingress, LiveBatch, Port, PortListener } from './port.ts';
