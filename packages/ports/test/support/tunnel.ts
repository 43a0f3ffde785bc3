import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { onTestFinished } from 'vitest';

export const INNER = { ethernet: 0x6558, ipv4: 0x0800, ipv6: 0x86dd };

export function vxlan(vni: number, frame: Uint8Array) {
  return Buffer.concat([Buffer.from([8, 0, 0, 0, vni >> 16, vni >> 8, vni, 0]), frame]);
}

export function option(optionClass: number, type: number, dataHex: string) {
  const data = Buffer.from(dataHex, 'hex');
  return Buffer.concat([Buffer.from([optionClass >> 8, optionClass, type, data.length / 4]), data]);
}

/** Takes an Ethernet frame, and strips it to bare IP if `inner` says so. */
export function geneve(vni: number, inner: number, options: Buffer[], frame: Uint8Array) {
  const all = Buffer.concat(options);
  const header = Buffer.from([all.length / 4, 0, inner >> 8, inner, vni >> 16, vni >> 8, vni, 0]);
  return Buffer.concat([header, all, inner === INNER.ethernet ? frame : frame.subarray(14)]);
}

export function gwlbOptions(endpointHex: string, cookieHex: string) {
  return [option(0x108, 1, endpointHex), option(0x108, 2, '00'.repeat(8)), option(0x108, 3, cookieHex)];
}

/** A UDP socket that keeps what it hears, and is closed after the test. */
export async function udpPeer(address: string, port = 0) {
  // Linux gives what it can of this size; macOS may refuse it.
  const buffer = process.platform === 'linux' ? { recvBufferSize: 1 << 22 } : {};
  const socket = createSocket({ type: isIPv6(address) ? 'udp6' : 'udp4', ...buffer });
  onTestFinished(() => void socket.close());
  const heard: { bytes: Buffer; address: string; port: number }[] = [];
  socket.on('message', (bytes, from) => heard.push({ bytes, address: from.address, port: from.port }));
  await once(socket.bind(port, address), 'listening');
  return { socket, heard, port: socket.address().port };
}
