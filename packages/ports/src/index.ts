import { availableParallelism } from 'node:os';
import { InterfacePort } from './interface-port.ts';
import { loadLibc, loadLibcFor } from './libc.ts';
import { PlatformPort } from './platform/port.ts';
import type { Ingress, Port, PortListener } from './port.ts';
import { TunPort } from './tun/port.ts';
import { TunnelPort } from './tunnel/port.ts';

export { openInterface } from './linux/packet-socket.ts';
export { openTun } from './tun/device.ts';

/** The thread's script lies beside this one, in the package and in the command's bundle. With one core it gains nothing. */
function courierUrl(): URL | undefined {
  return availableParallelism() > 1 ? new URL('./courier-thread.js', import.meta.url) : undefined;
}

/** Starts reading. Rejects, with the cause in words for the user, if the ingress cannot be opened. */
export async function openPort(ingress: Ingress, listener: PortListener): Promise<Port> {
  if (ingress.kind === 'platform') return PlatformPort.open(ingress, listener);
  if (!('fd' in ingress)) return new TunnelPort(ingress, listener, await loadLibc(), courierUrl());
  if (ingress.kind === 'tun') return new TunPort(ingress, listener, await loadLibcFor('TUN'));
  return new InterfacePort(ingress, listener, await loadLibcFor('--interface'));
}
export type { Ingress, LiveBatch, Port, PortListener } from './port.ts';
