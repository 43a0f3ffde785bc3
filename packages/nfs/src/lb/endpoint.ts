import { type Address, formatAddress, parseAddress } from '@snf/runtime';

export const ANY_PORT: number = 0;

/** 0.0.0.0 or ::, which no host has. */
export function isUnspecified(address: Address): boolean {
  return address === 0 || address === 0n;
}

export interface Endpoint {
  readonly address: Address;
  readonly port: number;
}

/** Reads `ADDR`, `ADDR:PORT`, `[IPV6]` or `[IPV6]:PORT`. */
export function parseEndpoint(written: string): Endpoint {
  const text = written.trim();
  const match = /^\[(.*)\](?::(.*))?$/.exec(text) ?? /^([^:]*):([^:]*)$/.exec(text);
  const address = parseAddress(match?.[1] ?? text);
  const port = match?.[2];
  if (port === undefined) return { address, port: ANY_PORT };
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 0xffff) {
    throw new Error(`"${text}" needs a port from 1 to 65535`);
  }
  return { address, port: Number(port) };
}

export function formatEndpoint({ address, port }: Endpoint): string {
  const text = formatAddress(address);
  if (port === ANY_PORT) return text;
  return typeof address === 'number' ? `${text}:${port}` : `[${text}]:${port}`;
}
