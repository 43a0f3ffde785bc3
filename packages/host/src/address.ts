// A process's address is HOST:PORT, or @NAME for a socket in Linux's abstract namespace.
import { isIPv4 } from 'node:net';
import { splitEndpoint } from '@snf/packet/internal';

export const LOOPBACK: string = '127.0.0.1';

export type Place = { readonly host: string; readonly port: number } | { readonly path: string };

/** Such a socket leaves no file behind, and a message on it costs less than on loopback. Undefined where there are none. */
export function newSocketName(): string | undefined {
  return process.platform === 'linux' ? `@snf-${process.pid}-${Math.random().toString(36).slice(2)}` : undefined;
}

export function pathOf(socketName: string): string {
  return `\0${socketName.slice(1)}`;
}

export function placeOf(address: string): Place | undefined {
  if (address.startsWith('@')) return { path: pathOf(address) };
  const endpoint = splitEndpoint(address);
  return endpoint && { host: endpoint.address, port: endpoint.port };
}

/** A name could resolve to anything, so only addresses count. */
export function isLoopback(host: string): boolean {
  const unmapped = host.replace(/^::ffff:/, '');
  return host === '::1' || (unmapped.startsWith('127.') && isIPv4(unmapped));
}
