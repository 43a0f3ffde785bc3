import type { Ingress, Port, PortListener } from './port.ts';
import { openTunPort } from './tun-port.ts';
import { openTunnelPort } from './tunnel-port.ts';

export { openTun } from './tun-device.ts';

/** Starts reading. Rejects with a UsageError if the ingress cannot be opened. */
export function openPort(ingress: Ingress, listener: PortListener): Promise<Port> {
  return ingress.kind === 'tun' ? openTunPort(ingress, listener) : openTunnelPort(ingress, listener);
}
export { loadLibc } from './libc.ts';
export type { Ingress, LiveBatch, Port, PortListener } from './port.ts';
export { listenUdp } from './udp-socket.ts';
