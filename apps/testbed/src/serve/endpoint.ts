import { isIPv4, isIPv6 } from 'node:net';

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

export const DEFAULT_ADMIN: Endpoint = { address: '127.0.0.1', port: 9464 };

/** Port 0 lets the system choose. */
export function parseEndpoint(text: string): Endpoint {
  const [, ipv6 = '', host = '', digits] = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(text) ?? [];
  const ipv4 = host === 'localhost' ? '127.0.0.1' : host;
  if (!isIPv4(ipv4) && !isIPv6(ipv6)) {
    throw new Error('expected an IP address and a port, such as 127.0.0.1:4789 or [::1]:4789');
  }
  if (Number(digits) > 65535) throw new Error('the port must be 65535 or less');
  return { address: ipv4 || ipv6, port: Number(digits) };
}

export function parseTunnelEndpoint(text: string): Endpoint {
  const endpoint = parseEndpoint(text);
  if (endpoint.port === 0) throw new Error('the port cannot be 0, because replies are sent to that same port');
  return endpoint;
}

export function formatEndpoint({ address, port }: Endpoint): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}
