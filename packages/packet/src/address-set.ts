import { parseAddress } from './address.ts';
import type { Address } from './types.ts';

interface Range {
  first: bigint;
  last: bigint;
}

function parseCidr(cidr: string): Range & { bits: number } {
  const [host = '', prefix, extra] = cidr.trim().split('/');
  const address = parseAddress(host);
  const bits = typeof address === 'number' ? 32 : 128;
  if (extra !== undefined || (prefix !== undefined && (!/^\d+$/.test(prefix) || Number(prefix) > bits))) {
    throw new Error(`"${cidr}" is not a network: the prefix length after "/" must be from 0 to ${bits}`);
  }
  const hostMask = (1n << BigInt(bits - Number(prefix ?? bits))) - 1n;
  return { bits, first: BigInt(address) & ~hostMask, last: BigInt(address) | hostMask };
}

/** The first and last address of each disjoint range, ascending. */
function boundsOf(ranges: Range[]): bigint[] {
  const merged: Range[] = [];
  for (const range of ranges.sort((a, b) => Number(a.first - b.first))) {
    const previous = merged.at(-1);
    if (previous === undefined || range.first > previous.last + 1n) merged.push(range);
    else if (range.last > previous.last) previous.last = range.last;
  }
  return merged.flatMap((range) => [range.first, range.last]);
}

/** A set of IPv4 and IPv6 networks, such as `10.0.0.0/8`, and single addresses. */
export class AddressSet {
  private readonly ipv4Bounds: Uint32Array;
  private readonly ipv6Bounds: readonly bigint[];

  constructor(cidrs: readonly string[]) {
    const ranges = cidrs.map(parseCidr);
    this.ipv4Bounds = Uint32Array.from(boundsOf(ranges.filter((range) => range.bits === 32)), Number);
    this.ipv6Bounds = boundsOf(ranges.filter((range) => range.bits === 128));
  }

  has(address: Address): boolean {
    if (typeof address !== 'number') return this.hasIpv6(address);
    const bounds = this.ipv4Bounds;
    let low = 0;
    let high = bounds.length >> 1;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (address < (bounds[2 * middle] as number)) high = middle;
      else if (address > (bounds[2 * middle + 1] as number)) low = middle + 1;
      else return true;
    }
    return false;
  }

  // A twin of the search above, so that neither sees two kinds of number.
  private hasIpv6(address: bigint): boolean {
    if (typeof address !== 'bigint') {
      throw new TypeError(`AddressSet.has takes a number or bigint, such as packet.srcAddress, not ${typeof address}`);
    }
    const bounds = this.ipv6Bounds;
    let low = 0;
    let high = bounds.length >> 1;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (address < (bounds[2 * middle] as bigint)) high = middle;
      else if (address > (bounds[2 * middle + 1] as bigint)) low = middle + 1;
      else return true;
    }
    return false;
  }
}
