export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

/** As `ADDR:PORT`, with an IPv6 address in brackets. */
export function formatEndpoint({ address, port }: Endpoint): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

/** The reverse of `formatEndpoint`. It checks only the form: the address may be a name, and the port of any size. */
export function splitEndpoint(text: string): Endpoint | undefined {
  const [match, ipv6, other, digits] = /^(?:\[(.*:.*)\]|([^:]+)):(\d+)$/.exec(text) ?? [];
  return match === undefined ? undefined : { address: ipv6 ?? other, port: Number(digits) };
}
