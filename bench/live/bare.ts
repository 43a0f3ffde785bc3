// The least that Node can do with a live packet: send it straight back.
// Run with --eval, and vxlan ADDRESS PORT, tun NAME, or offloads NAME.

import { writeSync } from 'node:fs';
import { openTun } from '@snf/ports';
import { loadLibcFor } from '../../packages/ports/src/libc.ts';
import { bindUdp, growBuffers } from '../../packages/ports/src/node-transport.ts';
import { setOffloads } from '../../packages/ports/src/tun/device.ts';

/** The last byte of the inner source MAC, which must not stay the far device's own. */
const SOURCE_MAC_END_AT: number = 8 + 11;

function reflect(address: string, port: number): void {
  const socket = bindUdp(address, port);
  growBuffers(socket);
  socket.on('message', (datagram, sender) => {
    datagram[SOURCE_MAC_END_AT] ^= 1;
    socket.send(datagram, port, sender.address);
  });
}

async function loop(name: string, offloads: boolean): Promise<void> {
  const [libc, fd] = await Promise.all([loadLibcFor('TUN'), openTun(name)]);
  setOffloads(libc, fd, offloads);
  const packet = new Uint8Array(2 * 65_536);
  libc.watch(fd, () => {
    for (let length = libc.read(fd, packet, packet.length); length > 0; length = libc.read(fd, packet, packet.length)) {
      writeSync(fd, packet, 0, length);
    }
  });
}

const [kind, place, port]: string[] = process.argv.slice(1);
if (kind === 'vxlan') reflect(place, Number(port));
else await loop(place, kind === 'offloads');
