import type { Address } from './types.ts';

// A leading zero is refused: some programs read it as octal.
const OCTET: RegExp = /^(0|[1-9]\d{0,2})$/;
const GROUP: RegExp = /^[0-9a-f]{1,4}$/i;

function parseIpv4(text: string): number | undefined {
  const octets = text.split('.');
  if (octets.length !== 4 || !octets.every((octet) => OCTET.test(octet) && Number(octet) < 256)) return undefined;
  return octets.reduce((address, octet) => address * 256 + Number(octet), 0);
}

function parseIpv6(text: string): bigint | undefined {
  let hex = text;
  if (text.includes('.')) {
    const tailAt = text.lastIndexOf(':') + 1;
    const tail = parseIpv4(text.slice(tailAt));
    if (tail === undefined) return undefined;
    hex = `${text.slice(0, tailAt)}${(tail >>> 16).toString(16)}:${(tail & 0xffff).toString(16)}`;
  }
  const [before = [], after, extra] = hex.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const omitted = 8 - before.length - (after?.length ?? 0);
  if (extra !== undefined || (after === undefined ? omitted !== 0 : omitted < 1)) return undefined;
  const groups = [...before, ...new Array<string>(omitted).fill('0'), ...(after ?? [])];
  if (!groups.every((group) => GROUP.test(group))) return undefined;
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`);
}

/** Reads `192.0.2.1` as a number and `2001:db8::1` as a bigint. */
export function parseAddress(text: string): Address {
  if (typeof text !== 'string')
    throw new TypeError(`expected an IP address as text, got ${typeof text} ${String(text)}`);
  const address = text.includes(':') ? parseIpv6(text) : parseIpv4(text);
  if (address === undefined) throw new Error(`"${text}" is not an IP address, such as 192.0.2.1 or 2001:db8::1`);
  return address;
}

/** Dotted decimal, or the canonical IPv6 text of RFC 5952. */
export function formatAddress(address: Address): string {
  if (typeof address === 'number') {
    return `${address >>> 24}.${(address >>> 16) & 255}.${(address >>> 8) & 255}.${address & 255}`;
  }
  if (address >> 32n === 0xffffn) return `::ffff:${formatAddress(Number(address & 0xffffffffn))}`;
  const groups: string[] = [];
  let zeros = 0;
  let longest = 0;
  let longestEnd = 0;
  for (let shift = 112n; shift >= 0n; shift -= 16n) {
    const group = Number((address >> shift) & 0xffffn);
    groups.push(group.toString(16));
    zeros = group === 0 ? zeros + 1 : 0;
    if (zeros > longest) {
      longest = zeros;
      longestEnd = groups.length;
    }
  }
  if (longest < 2) return groups.join(':');
  return `${groups.slice(0, longestEnd - longest).join(':')}::${groups.slice(longestEnd).join(':')}`;
}

export function readIpv6(view: DataView, at: number): bigint {
  return (view.getBigUint64(at) << 64n) | view.getBigUint64(at + 8);
}

export function writeIpv6(view: DataView, at: number, address: bigint): void {
  view.setBigUint64(at, address >> 64n);
  view.setBigUint64(at + 8, address);
}
