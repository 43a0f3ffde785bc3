import { Protocol } from '@snf/runtime';

export const PRIVATE_IPV4: readonly string[] = ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16'];
export const PRIVATE_NETWORKS: readonly string[] = [...PRIVATE_IPV4, 'fc00::/7', 'fe80::/10'];

/** Puts the option's name in front of whatever `parse` throws. */
export function naming<Result>(option: string, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    throw new Error(`${option}: ${(error as Error).message}`, { cause: error });
  }
}

/** The first and last port of `FIRST-LAST`, or of one port. */
export function parsePorts(ports: unknown): [number, number] {
  const text = typeof ports === 'string' || typeof ports === 'number' ? String(ports) : '';
  const match = /^\s*(\d+)\s*(?:-\s*(\d+)\s*)?$/.exec(text);
  const first = Number(match?.[1]);
  const last = Number(match?.[2] ?? first);
  if (first >= 1 && first <= last && last <= 0xffff) return [first, last];
  throw new Error(`${JSON.stringify(ports)} is not a port or an ascending range within 1-65535`);
}

export function parseProtocol(text: string): number {
  const named = Object.entries(Protocol).find(([name]) => name === text.toLowerCase());
  if (named !== undefined) return named[1];
  if (/^\d+$/.test(text) && Number(text) <= 0xff) return Number(text);
  throw new Error(`"${text}" is not a protocol: give ${Object.keys(Protocol).join(', ')} or a number up to 255`);
}
